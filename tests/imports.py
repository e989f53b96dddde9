"""The graph of a package's imports, read from its source."""

import ast
from importlib.util import resolve_name


def import_graph(folder):
    """For each module of the package in `folder`, the dotted names of the modules that it imports, in any way."""
    paths = {".".join(path.relative_to(folder.parent).with_suffix("").parts): path for path in folder.rglob("*.py")}
    modules = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        module, package = name.removesuffix(".__init__"), name.rpartition(".")[0]
        imported = set(_imports(ast.parse(path.read_text()), package, modules))
        # Importing a module runs the packages above it, of which the importer's own are running already.
        above = {parent for target in imported & modules for parent in _parents(target)} - set(_parents(name))
        graph[module] = (imported | above) - {module}
    return graph


def _parents(name):
    return [name[:at] for at, letter in enumerate(name) if letter == "."]


def _imports(tree, package, modules):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (name if (name := f"{origin}.{alias.name}") in modules else origin for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            yield from (resolve_name(name, package) for name in _possible_names(node.args[0], tree))


def _possible_names(argument, tree):
    """A name must be a literal, or an item of a literal dictionary in the same file."""
    if isinstance(argument, ast.Constant):
        return [argument.value]
    if isinstance(argument, ast.Subscript):
        for node in ast.walk(tree):
            targets = getattr(node, "targets", [node.target] if isinstance(node, ast.AnnAssign) else [])
            if ast.unparse(argument.value) in map(ast.unparse, targets):
                return ast.literal_eval(node.value).values()
    raise AssertionError(f"cannot tell what {ast.unparse(argument)} imports; take the name from a table")


def edges_in_circles(graph):
    """Each (importer, imported) from which imports lead back to the importer."""
    reached = {}
    for start in graph:
        reached[start], waiting = set(), [start]
        while waiting:
            new = graph.get(waiting.pop(), set()) - reached[start]
            reached[start] |= new
            waiting += new
    return {(module, target) for module in graph for target in graph[module] if module in reached.get(target, ())}
