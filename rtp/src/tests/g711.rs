//! G.711 against ffmpeg's.

use std::fs;

use tempfile::TempDir;

use super::clips::ffmpeg;
use crate::G711;

#[test]
fn every_code_decodes_as_in_ffmpeg() {
    for (law, name) in [(G711::ALaw, "alaw"), (G711::MuLaw, "mulaw")] {
        let (folder, codes) = (TempDir::new().unwrap(), Vec::from_iter(0..=u8::MAX));
        fs::write(folder.path().join("codes"), &codes).unwrap();
        ffmpeg(&folder, &format!("-f {name} -i codes -f s16be samples"));
        let ours: Vec<_> = codes.iter().flat_map(|&code| law.decode(code).to_be_bytes()).collect();
        assert_eq!(ours, fs::read(folder.path().join("samples")).unwrap());
    }
}

#[test]
fn every_sample_comes_back_within_half_a_step() {
    for law in [G711::ALaw, G711::MuLaw] {
        for sample in i16::MIN..=i16::MAX {
            let error = law.decode(law.encode(sample)).abs_diff(sample);
            assert!(error <= sample.unsigned_abs() / 32 + 8, "{law:?} {sample}: {error}");
        }
    }
}
