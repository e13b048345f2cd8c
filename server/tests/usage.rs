//! The command line. Having a test here also makes `cargo test` build the binary, which the
//! integration tests run.

use std::process::Command;

#[test]
fn the_manual_names_every_flag() {
    let manual = std::fs::read_to_string("../docs/server.md").unwrap();
    for command in ["demo", "serve", "hls", "export", "detect"] {
        let help = Command::new(env!("CARGO_BIN_EXE_tympan")).args([command, "-h"]).output();
        let help = String::from_utf8(help.unwrap().stdout).unwrap();
        let words = help.split_whitespace();
        let flags: Vec<_> =
            words.filter(|word| word.starts_with("--") && *word != "--help").collect();
        assert!(!flags.is_empty(), "{help}");
        for flag in flags {
            assert!(manual.contains(flag), "docs/server.md lacks {flag} of `tympan {command}`");
        }
    }
}
