"""import-linter forbids cycles among siblings. This covers the other kind, between a package and its own modules."""

from pathlib import Path

import grimp

PACKAGES = [path.parent.name for path in Path(__file__).parents[1].glob("*/glucast*/__init__.py")]


def test_no_module_imports_a_package_that_imports_it():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    packages = [module for module in graph.modules if graph.find_children(module)]
    imports = [(package, module) for package in packages for module in graph.find_modules_directly_imported_by(package)]
    assert len(imports) > 20
    assert [(package, module) for package, module in imports if graph.chain_exists(module, package)] == []
