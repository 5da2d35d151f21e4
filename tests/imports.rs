//! No files of one folder import each other in a circle, so each can be understood from those that it imports.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// Under `src`. A subfolder counts as one module of its parent, and needs its own entry to be checked inside.
const FOLDERS: &[&str] = &[
    "backend/chain",
    "backend/cpu/workspace",
    "backend/evolution",
    "backend/gpu",
    "backend/sweep",
    "backend/tape",
    "drawing",
    "model",
    "model/expression",
    "operator",
    "plan",
    "plan/chain",
    "plan/order",
    "plan/tape",
    "program",
    "query",
    "query/checkpoint",
    "query/configurations",
    "query/expectation",
    "query/fit",
    "query/sample",
];

/// For each module of a folder, the others that it names.
type Imports = BTreeMap<String, BTreeSet<String>>;

/// The words and punctuation of a file, up to its tests and without its comments.
fn tokens(source: &str) -> Vec<&str> {
    let is_word = |character: char| character.is_alphanumeric() || character == '_';
    let mut tokens = Vec::new();
    for line in source.lines().take_while(|&line| line != "mod tests {") {
        let mut rest = line.split("//").next().unwrap_or_default().trim();
        while let Some(first) = rest.chars().next() {
            let length =
                if is_word(first) { rest.find(|next| !is_word(next)).unwrap_or(rest.len()) } else { first.len_utf8() };
            tokens.push(&rest[..length]);
            rest = rest[length..].trim_start();
        }
    }
    tokens
}

/// The first segment of a path, or of each path in braces.
fn heads<'a>(path: &[&'a str]) -> Vec<&'a str> {
    let mut heads = Vec::new();
    let mut depth = 0;
    for (at, &token) in path.iter().enumerate() {
        match token {
            "{" => depth += 1,
            "}" => depth -= 1,
            _ if depth == 0 || (depth == 1 && matches!(path[at - 1], "{" | ",")) => heads.push(token),
            _ => {}
        }
        if depth == 0 {
            break;
        }
    }
    heads
}

/// What a file takes from `folder`, which is `levels` above it.
fn named<'a>(source: &'a str, folder: &str, levels: usize) -> Vec<&'a str> {
    let words = tokens(source);
    let prefixes = ["super::".repeat(levels), format!("crate::{}::", folder.replace('/', "::"))];
    let mut named = Vec::new();
    for prefix in prefixes.iter().map(|prefix| tokens(prefix)) {
        let starts =
            (0..words.len()).filter(|&at| words[at..].starts_with(&prefix) && !words[..at].ends_with(&[":", ":"]));
        named.extend(starts.flat_map(|at| heads(&words[at + prefix.len()..])));
    }
    named.retain(|&name| name != "super");
    named
}

/// The module that each name comes from, for the names that `mod.rs` imports or re-exports.
fn origins(index: &str) -> BTreeMap<&str, &str> {
    let words = tokens(index);
    let uses = (0..words.len()).filter(|&at| words[at] == "use").map(|at| &words[at + 1..]);
    let paths = uses.map(|path| path.strip_prefix(&["self", ":", ":"]).unwrap_or(path));
    paths.flat_map(|path| heads(&path[3..]).into_iter().map(|name| (name, path[0]))).collect()
}

/// The files of a module, each with the number of `super`s that lead from it to the module's parent.
fn sources(path: &Path, levels: usize) -> Vec<(String, usize)> {
    match path.file_stem().and_then(|stem| stem.to_str()) {
        Some("tests") => Vec::new(),
        _ if path.is_dir() => {
            fs::read_dir(path).unwrap().flat_map(|entry| sources(&entry.unwrap().path(), levels + 1)).collect()
        }
        stem => vec![(fs::read_to_string(path).unwrap(), levels - usize::from(stem == Some("mod")))],
    }
}

fn imports(src: &Path, folder: &str) -> Imports {
    let paths = fs::read_dir(src.join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut modules: BTreeMap<String, _> =
        paths.map(|path| (path.file_stem().unwrap().to_str().unwrap().into(), path)).collect();
    // It declares every module, so it cannot help naming them.
    let index = fs::read_to_string(modules.remove("mod").unwrap()).unwrap();
    let origins = origins(&index);
    let imports_of = |module: &str, path: &Path| {
        let sources = sources(path, 1);
        let names = sources.iter().flat_map(|(source, levels)| named(source, folder, *levels));
        let origins =
            names.map(|name| if modules.contains_key(name) { name } else { origins.get(name).unwrap_or(&name) });
        origins.filter(|&other| other != module && modules.contains_key(other)).map(str::to_owned).collect()
    };
    modules.iter().map(|(module, path)| (module.clone(), imports_of(module, path))).collect()
}

/// Modules of which each imports the next, and the last is the first.
fn circle(mut imports: Imports) -> Option<Vec<String>> {
    while let Some(leaf) = imports.iter().find(|(_, others)| others.is_empty()).map(|(module, _)| module.clone()) {
        imports.remove(&leaf);
        imports.values_mut().for_each(|others| others.retain(|other| *other != leaf));
    }
    // Every module that is left imports another, so any walk comes back on itself.
    let mut walk = vec![imports.keys().next()?.clone()];
    loop {
        let next = imports[walk.last()?].first()?;
        let earlier = walk.iter().position(|module| module == next);
        walk.push(next.clone());
        if let Some(start) = earlier {
            return Some(walk.split_off(start));
        }
    }
}

#[test]
fn no_folder_has_a_circle() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let circles: Vec<String> = FOLDERS
        .iter()
        .filter_map(|folder| Some(format!("src/{folder}: {}", circle(imports(&src, folder))?.join(" → "))))
        .collect();
    assert!(circles.is_empty(), "these modules import each other:\n{}", circles.join("\n"));
}

#[test]
fn a_circle_is_found_through_braces_re_exports_and_subfolders() {
    let src = tempfile::tempdir().unwrap();
    let write = |file: &str, source: &str| fs::write(src.path().join("top").join(file), source).unwrap();
    fs::create_dir_all(src.path().join("top/c")).unwrap();
    write("mod.rs", "mod a; mod b; mod c; pub use a::{Other, Thing};");
    write("a.rs", "use super::{b::{self, Part}};");
    write("b.rs", "fn run() { crate::top::c::run() } // Unlike super::a.");
    write("c/mod.rs", "mod inner;");
    write("c/inner.rs", "use super::Thing;");
    assert_eq!(circle(imports(src.path(), "top")), None);
    write("c/inner.rs", "use super::super::Thing;");
    assert_eq!(circle(imports(src.path(), "top")).unwrap(), ["a", "b", "c", "a"]);
}
