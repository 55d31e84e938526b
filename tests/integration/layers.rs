//! The source keeps the shape that `docs/design.md` gives it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Lowest first.
const LAYERS: [&str; 17] = [
    "base", "huffman", "filter", "lz", "format", "report", "select", "fs", "storage", "pool",
    "entries", "tree", "reader", "writer", "foreign", "fuse", "ops",
];

type Module = Vec<String>;

#[derive(Default)]
struct Imports {
    /// Whole paths from the crate's root.
    used: Vec<Module>,
    exported: Vec<Module>,
    text: String,
}

/// Spells out a `use` tree such as `a::{b, c::{self, d}}`.
fn leaves(tree: &str) -> Vec<String> {
    let (mut prefixes, mut word, mut all) = (vec![String::new()], String::new(), Vec::new());
    for character in tree.chars().chain([',']) {
        let path =
            format!("{}{}", prefixes.last().unwrap(), word.split(" as ").next().unwrap().trim());
        match character {
            '{' => prefixes.push(path),
            ',' | '}' if !word.trim().is_empty() => all.push(path.replace("::self", "")),
            ',' | '}' => {}
            _ => {
                word.push(character);
                continue;
            }
        }
        word.clear();
        prefixes.truncate(prefixes.len() - usize::from(character == '}'));
    }
    all
}

/// The library's modules and the command line's, without their tests.
fn modules() -> BTreeMap<Module, Imports> {
    let (root, mut all) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), BTreeMap::new());
    for entry in walkdir::WalkDir::new(&root).into_iter().map(Result::unwrap) {
        let relative = entry.path().strip_prefix(&root).unwrap().to_str().unwrap();
        let Some(path) =
            relative.strip_suffix(".rs").filter(|it| it.contains('/') && !it.ends_with("tests"))
        else {
            continue;
        };
        let module: Module =
            path.split('/').filter(|name| *name != "mod").map(String::from).collect();
        let mut imports =
            Imports { text: std::fs::read_to_string(entry.path()).unwrap(), ..Imports::default() };
        for (at, _) in imports.text.match_indices("use ") {
            let before = imports.text[..at].rsplit('\n').next().unwrap();
            if !before.is_empty() && !before.starts_with("pub") {
                continue;
            }
            for leaf in leaves(imports.text[at + 4..].split(';').next().unwrap()) {
                let mut whole = module.clone();
                for name in leaf.split("::") {
                    match name {
                        "crate" => whole.clear(),
                        "super" => drop(whole.pop()),
                        name => whole.push(name.into()),
                    }
                }
                if before.is_empty() {
                    imports.used.push(whole)
                } else {
                    imports.exported.push(whole)
                }
            }
        }
        all.insert(module, imports);
    }
    all
}

/// The module that defines what `path` names, through any re-exports.
fn definer<'a>(all: &'a BTreeMap<Module, Imports>, path: &[String]) -> Option<&'a Module> {
    let (module, imports) =
        (1..=path.len()).rev().find_map(|len| all.get_key_value(&path[..len]))?;
    let name = path.get(module.len());
    // The command line shares two of the library's files, which import nothing of ours.
    if name.is_some_and(|name| imports.text.contains(&format!(".rs\"]\nmod {name};"))) {
        return None;
    }
    let source = imports
        .exported
        .iter()
        .chain(&imports.used)
        .find(|it| name.is_some() && it.last() == name && *it != path);
    source.map_or(Some(module), |source| definer(all, source))
}

#[test]
fn each_layer_uses_only_those_below_it_and_none_goes_through_the_root() {
    let rank = |name: &str| LAYERS.iter().position(|layer| *layer == name);
    let all = modules();
    for (module, imports) in all.iter().filter(|(module, _)| module[0] != "cli") {
        let own = rank(&module[0]).unwrap_or_else(|| panic!("{module:?} is in no layer"));
        let code = imports.text.lines().filter(|line| !line.trim_start().starts_with("//"));
        let inline = code.flat_map(|line| line.split("crate::").skip(1));
        let inline = inline.filter_map(|rest| rest.split(|c: char| !c.is_alphanumeric()).next());
        let imported = imports.used.iter().chain(&imports.exported).map(|path| &path[0][..]);
        for name in imported.chain(inline).filter(|name| !name.is_empty()) {
            assert!(rank(name).is_some_and(|used| used <= own), "{module:?} uses {name}");
        }
    }
    assert!(all.len() > 100);
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let all = modules();
    let mut needs: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for (module, imports) in &all {
        let definers = imports.used.iter().filter_map(|path| definer(&all, path));
        needs.insert(module, definers.filter(|other| *other != module).collect());
    }
    assert!(needs.values().map(BTreeSet::len).sum::<usize>() > 500);
    // What needs nothing, or is needed by nothing, is in no circle.
    loop {
        let before = needs.clone();
        needs.retain(|module, others| {
            others.retain(|other| before.contains_key(other));
            !others.is_empty() && before.values().any(|others| others.contains(module))
        });
        if needs == before {
            break;
        }
    }
    let edges = needs.iter().flat_map(|(from, others)| {
        others.iter().map(|to| format!("{} -> {}", from.join("::"), to.join("::")))
    });
    assert!(needs.is_empty(), "{}", edges.collect::<Vec<_>>().join("\n"));
}
