//! Every `console` block of the README and the docs shows what the program really prints.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::Folder;

/// Whether `printed` is `shown`, where a line `...` stands for any lines.
fn matches(shown: &[&str], printed: &[&str]) -> bool {
    match shown.split_first() {
        None => printed.is_empty(),
        Some((&"...", rest)) => (0..=printed.len()).any(|skipped| matches(rest, &printed[skipped..])),
        Some((line, rest)) => printed.first() == Some(line) && matches(rest, &printed[1..]),
    }
}

fn pages() -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .chain([root.join("README.md")])
        .collect()
}

#[test]
fn the_commands_in_the_docs_print_what_is_shown() {
    let (mut count, mut wrong) = (0, Vec::new());
    for page in pages() {
        let (text, folder) = (fs::read_to_string(&page).unwrap(), Folder::new());
        let blocks = text.split("```console").skip(1).map(|rest| rest.split_once("```").unwrap().0);
        for session in blocks.flat_map(|block| block.split("\n$ qfg ").skip(1)) {
            let lines: Vec<&str> = session.trim_end().lines().collect();
            let output = folder.command(lines[0]).output().unwrap();
            let printed = String::from_utf8([output.stderr, output.stdout].concat()).unwrap();
            if !matches(&lines[1..], &printed.trim_end().lines().collect::<Vec<_>>()) {
                wrong.push(format!("{}: qfg {}\n{printed}", page.display(), lines[0]));
            }
            count += 1;
        }
    }
    assert!(count > 30 && wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn every_command_and_option_is_documented() {
    let (folder, docs) =
        (Folder::new(), pages().iter().map(|page| fs::read_to_string(page).unwrap()).collect::<String>());
    let help = folder.text("--help");
    let listed = help
        .split_once("Commands:\n")
        .unwrap()
        .1
        .split_once("\n\n")
        .unwrap()
        .0
        .lines()
        .filter(|line| !line.starts_with("   "));
    for command in listed.filter_map(|line| line.split_whitespace().next()).filter(|&command| command != "help") {
        let help = folder.text(&format!("{command} --help"));
        assert!(docs.contains(&format!("qfg {command}")) && help.contains("Example"), "{command}");
        let options =
            help.lines().filter_map(|line| line.split_whitespace().next()).filter(|word| word.starts_with("--"));
        options
            .for_each(|option| assert!(docs.contains(option.trim_end_matches([',', ';', '.'])), "{command} {option}"));
    }
}

#[test]
fn links_lead_somewhere() {
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let targets = text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|target| target.contains('.') && !target.contains(':'));
        targets.for_each(|target| assert!(page.with_file_name(target).exists(), "{}: {target}", page.display()));
    }
}
