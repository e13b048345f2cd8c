//! Every seed, whole and then damaged at random, goes through its target.

use std::panic::catch_unwind;
use std::path::Path;

use fastrand::Rng;

const DAMAGED_COPIES: u64 = 500;

fn damage(rng: &mut Rng, seed: &[u8]) -> Vec<u8> {
    let mut input = seed.to_vec();
    for _ in 0..rng.usize(1..5) {
        let start = rng.usize(..=input.len());
        let span = start..input.len().min(start + rng.usize(1..12));
        match rng.u8(..8) {
            0 => input.truncate(start),
            1 => drop(input.drain(span)),
            2 => drop(input.splice(start..start, input[span].to_vec())),
            3 => input[span].fill([0, 0xff, b'9'][rng.usize(..3)]),
            4 => rng.fill(&mut input[span]),
            _ => input[span].iter_mut().take(1).for_each(|byte| *byte ^= 1 << rng.u8(..8)),
        }
    }
    input
}

fn check(name: &str, target: fn(&[u8])) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("seeds").join(name);
    let files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!files.is_empty());
    for file in files {
        let seed = std::fs::read(&file).unwrap();
        assert!(catch_unwind(|| target(&seed)).is_ok(), "{}", file.display());
        for number in 0..DAMAGED_COPIES {
            let input = damage(&mut Rng::with_seed(number), &seed);
            assert!(catch_unwind(|| target(&input)).is_ok(), "{}", input.escape_ascii());
        }
    }
}

#[test]
fn bitstream() {
    check("bitstream", super::bitstream);
}

#[test]
fn recording() {
    check("recording", super::recording);
}

#[test]
fn rtmp() {
    check("rtmp", super::rtmp);
}

#[test]
fn rtp() {
    check("rtp", super::rtp);
}

#[test]
fn server() {
    check("server", super::server);
}

#[test]
fn sip() {
    check("sip", super::sip);
}

#[test]
fn srt() {
    check("srt", super::srt);
}

#[test]
fn urls() {
    check("urls", super::urls);
}

#[test]
fn webrtc() {
    check("webrtc", super::webrtc);
}
