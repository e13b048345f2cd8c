//! A VP9 picture's spatial layers as one superframe (the VP9 specification's annex B).

use super::bits::{Bits, pack, unpack};

const INDEX_MARKER: u8 = 0xc0;
const FOUR_BYTE_SIZES: u8 = 0x18;

/// Makes one superframe of the frames in `picture`, which end at `ends`.
///
/// An encoder for RTP marks each layer as shown, since any may be a receiver's last. FFmpeg would
/// then play them all, so those below the last are hidden.
pub(crate) fn join(picture: &[u8], ends: &[usize]) -> Vec<u8> {
    let marker = INDEX_MARKER | FOUR_BYTE_SIZES | (ends.len() - 1) as u8;
    let (mut joined, mut index, mut start) = (Vec::new(), vec![marker], 0);
    for &end in ends {
        let (frame, before) = (&picture[start..end], joined.len());
        let hidden = (end < picture.len()).then(|| hidden_header(frame)).flatten();
        let (header, replaced) = hidden.unwrap_or_default();
        joined.extend(header);
        joined.extend(&frame[replaced..]);
        index.extend(((joined.len() - before) as u32).to_le_bytes());
        start = end;
    }
    joined.extend(index);
    joined.push(marker);
    joined
}

/// The size of a superframe's last frame, if that is not the size of a frame that it refers to.
pub(super) fn last_size(superframe: &[u8]) -> Option<(u32, u32)> {
    let marker = *superframe.last().filter(|last| *last & 0xe0 == INDEX_MARKER)?;
    let (count, width) = (usize::from(marker & 7) + 1, usize::from(marker >> 3 & 3) + 1);
    let index = superframe.get(superframe.len().checked_sub(2 + count * width)?..)?;
    let sizes = index.strip_prefix(&[marker])?.chunks(width).take(count - 1);
    let size = |bytes: &[u8]| bytes.iter().rfold(0, |size, byte| size << 8 | usize::from(*byte));
    let mut bits = Bits::new(superframe.get(sizes.map(size).sum::<usize>()..)?);
    let start = Start::read(&mut bits).filter(|start| !start.is_keyframe && start.is_shown)?;
    bits.skip(if start.is_resilient { 0 } else { 2 }); // reset_frame_context
    own_size(&mut bits)?
}

/// How a frame's header begins (§6.2).
struct Start {
    is_keyframe: bool,
    is_shown: bool,
    is_resilient: bool,
}

impl Start {
    fn read(bits: &mut Bits) -> Option<Self> {
        let (marker, profile) = (bits.read(2)?, bits.read(2)?);
        bits.skip((profile == 3).into());
        let is_repeat = bits.flag()?;
        let (is_keyframe, is_shown, is_resilient) = (!bits.flag()?, bits.flag()?, bits.flag()?);
        (marker == 2 && !is_repeat).then_some(Self { is_keyframe, is_shown, is_resilient })
    }
}

/// Reads a predicted frame's references, and its size unless it takes that from one of them.
fn own_size(bits: &mut Bits) -> Option<Option<(u32, u32)>> {
    bits.skip(8 + 3 * 4);
    if bits.flag()? || bits.flag()? || bits.flag()? {
        return Some(None);
    }
    Some(Some((bits.read(16)? + 1, bits.read(16)? + 1)))
}

/// What to put in place of so many of a frame's first bytes, so that it is not shown. `None` if
/// that could change how it or the next decodes.
fn hidden_header(frame: &[u8]) -> Option<(Vec<u8>, usize)> {
    let mut bits = Bits::new(frame);
    let start = Start::read(&mut bits).filter(|start| start.is_shown)?;
    let after_start = bits.position();
    // A hidden predicted frame has one more flag, `intra_only`. To keep the rest of the header on
    // its bytes, three quantiser deltas of zero are spelt out, which takes fifteen more bits.
    let deltas = match start {
        Start { is_keyframe: true, .. } => None,
        Start { is_resilient: true, .. } => Some(find_zero_deltas(&mut bits)?),
        _ => return None,
    };
    let replaced = bits.position().div_ceil(8);
    let mut header = unpack(frame.get(..replaced)?);
    header[after_start - 2] = false;
    if let Some(at) = deltas {
        header.splice(at..at + 3, (0..18).map(|bit| bit % 6 == 0));
        header.insert(after_start, false);
    }
    Some((pack(&header), replaced))
}

/// Reads on through an error-resilient predicted frame's quantiser deltas, and says where they
/// are if none is coded.
fn find_zero_deltas(bits: &mut Bits) -> Option<usize> {
    own_size(bits)?;
    bits.skip_optional(32)?; // the render size
    bits.skip(1); // allow_high_precision_mv
    let is_filter_switchable = bits.flag()?;
    bits.skip(if is_filter_switchable { 0 } else { 2 });
    bits.skip(2 + 6 + 3); // frame_context_idx, and the loop filter's level and sharpness
    if bits.flag()? && bits.flag()? {
        (0..4 + 2).try_for_each(|_| bits.skip_optional(7))?;
    }
    bits.skip(8); // base_q_idx
    let at = bits.position();
    (bits.read(3)? == 0).then_some(at)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_gives_each_frame_whatever_its_bytes() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5_000 {
            // Half begin as a keyframe or an error-resilient frame does.
            let frame = |random: &mut fastrand::Rng| {
                let first = [0x82, 0x87, random.u8(..), random.u8(..)][random.usize(..4)];
                let rest = (0..random.usize(..24)).map(|_| random.u8(..) & random.u8(..));
                Vec::from_iter([first].into_iter().chain(rest))
            };
            let (lower, upper) = (frame(&mut random), frame(&mut random));
            let picture = [&lower[..], &upper].concat();
            let joined = join(&picture, &[lower.len(), picture.len()]);
            let (frames, index) = joined.split_at(joined.len() - 10);
            let (first, last) = frames.split_at(index[1].into());
            assert_eq!((last, usize::from(index[5])), (&upper[..], upper.len()));
            let is_hidden = Start::read(&mut Bits::new(first)).is_some_and(|it| !it.is_shown);
            assert!(first == lower || is_hidden, "{lower:x?} became {first:x?}");
            assert_ne!(last_size(&joined), Some((0, 0)));
        }
    }
}
