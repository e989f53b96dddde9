"""Result files. The only place that imports h5py; knows nothing of equations."""
