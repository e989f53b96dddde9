"""Advances the coupled system for the coefficients F[w, mode, x] of f = sum of F[mode] Phi[mode](inputs).

    dF[h]/dt + w dF[h]/dx = d/dw sum over k of [ E[(B[f] + D') Phi[h] Phi[k]] F[k] + E[D Phi[h] Phi[k]] dF[k]/dw ]

The basis is orthonormal, and comes as its values at the nodes of a quadrature rule for E.
"""
