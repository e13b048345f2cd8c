//! G.722 against ffmpeg's.

use std::fs;

use tempfile::TempDir;

use super::clips::ffmpeg;
use crate::G722;

#[test]
fn a_sweep_is_coded_and_decoded_as_in_ffmpeg() {
    let folder = TempDir::new().unwrap();
    ffmpeg(&folder, "-f lavfi -i aevalsrc=0.6*t*sin(2*PI*3900*t*t):s=16000:d=1 -f s16be sweep");
    ffmpeg(&folder, "-f s16be -ar 16000 -i sweep -f g722 codes");
    ffmpeg(&folder, "-f g722 -i codes -f s16be samples");
    let [sweep, codes, samples] =
        ["sweep", "codes", "samples"].map(|it| fs::read(folder.path().join(it)).unwrap());

    let (mut encoder, mut decoder) = (G722::new(), G722::new());
    let pairs = sweep.as_chunks().0.as_chunks::<2>().0.iter();
    assert!(
        Vec::from_iter(pairs.map(|pair| encoder.encode(pair.map(i16::from_be_bytes)))) == codes
    );
    let decoded = codes.iter().flat_map(|code| decoder.decode(*code));
    assert!(Vec::from_iter(decoded.flat_map(i16::to_be_bytes)) == samples);
}
