//! Real H.264 without an encoder: macroblocks are either raw samples or skipped.

use bytes::Bytes;

use crate::{Codec, Format};

const BASELINE: u8 = 66;
const CONSTRAINED: u8 = 0xc0;
const LEVEL: u8 = 31;
/// Three raw macroblocks, of 384 bytes each, fill a packet.
const BLOCKS_PER_SLICE: u32 = 3;

/// A flat grey picture of a whole number of macroblocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Picture {
    columns: u32,
    rows: u32,
}

impl Picture {
    pub(super) fn new(width: u32, height: u32) -> Self {
        Self { columns: width.div_ceil(16).max(1), rows: height.div_ceil(16).max(1) }
    }

    pub(super) fn format(self) -> Format {
        let mut config = vec![1, BASELINE, CONSTRAINED, LEVEL, 0xff];
        for (count, set) in [(0xe1, self.sequence_parameters()), (1, picture_parameters())] {
            config.extend([count, 0, set.len() as u8]);
            config.extend(set);
        }
        let mut format = Format::video(Codec::H264).with_config(config);
        format.profile = Some(BASELINE);
        format.with_size(self.columns * 16, self.rows * 16)
    }

    /// The NAL units of a keyframe of this brightness. `number` tells it from the one before.
    pub(super) fn keyframe(self, number: u32, luma: u8) -> Vec<Bytes> {
        let blocks = self.columns * self.rows;
        let slices = (0..blocks).step_by(BLOCKS_PER_SLICE as usize).map(|first| {
            let mut slice = Bits::default();
            // First macroblock, I slice, parameter set, frame number, keyframe number.
            slice.golomb(first).golomb(7).golomb(0).bits(0, 8).golomb(number % 2);
            // Default marking, no change of quantiser, no deblocking.
            slice.bits(0, 2).golomb(0).golomb(1);
            for _ in first..blocks.min(first + BLOCKS_PER_SLICE) {
                slice.golomb(25).raw_block(luma);
            }
            slice.finish(0x65)
        });
        [self.sequence_parameters(), picture_parameters()].into_iter().chain(slices).collect()
    }

    /// The `number`th frame after a keyframe: only its top left macroblock changes.
    pub(super) fn delta(self, number: u32, luma: u8) -> Bytes {
        let mut slice = Bits::default();
        // First macroblock, P slice, parameter set, frame number.
        slice.golomb(0).golomb(5).golomb(0).bits(number % 256, 8);
        // Default references and marking, no change of quantiser, no deblocking.
        slice.bits(0, 3).golomb(0).golomb(1);
        slice.golomb(0).golomb(30).raw_block(luma);
        if let skipped @ 1.. = self.columns * self.rows - 1 {
            slice.golomb(skipped);
        }
        slice.finish(0x41)
    }

    fn sequence_parameters(self) -> Bytes {
        let mut set = Bits::default();
        set.bits(u32::from_be_bytes([0, BASELINE, CONSTRAINED, LEVEL]), 24);
        // Id, 8-bit frame numbers, shown in decoding order, one reference, no gaps.
        set.golomb(0).golomb(4).golomb(2).golomb(1).bits(0, 1);
        // Progressive, direct inference, no cropping, no usability information.
        set.golomb(self.columns - 1).golomb(self.rows - 1).bits(0b1100, 4);
        set.finish(0x67)
    }
}

/// Everything at its default, but slices may turn deblocking off.
fn picture_parameters() -> Bytes {
    let mut set = Bits::default();
    set.golomb(0).golomb(0).bits(0, 2).golomb(0).golomb(0).golomb(0).bits(0, 3);
    set.golomb(0).golomb(0).golomb(0).bits(0b100, 3);
    set.finish(0x68)
}

#[derive(Default)]
struct Bits {
    bytes: Vec<u8>,
    free_in_last: u32,
}

impl Bits {
    fn bits(&mut self, value: u32, count: u32) -> &mut Self {
        for bit in (0..count).rev() {
            if self.free_in_last == 0 {
                self.bytes.push(0);
                self.free_in_last = 8;
            }
            self.free_in_last -= 1;
            let last = self.bytes.len() - 1;
            self.bytes[last] |= ((value >> bit & 1) as u8) << self.free_in_last;
        }
        self
    }

    fn golomb(&mut self, value: u32) -> &mut Self {
        let length = (value + 1).ilog2();
        self.bits(0, length).bits(value + 1, length + 1)
    }

    fn raw_block(&mut self, luma: u8) {
        self.free_in_last = 0;
        self.bytes.extend([luma; 256].into_iter().chain([128; 128]));
    }

    fn finish(mut self, header: u8) -> Bytes {
        self.bits(1, 1);
        let mut unit = vec![header];
        for byte in self.bytes {
            if byte <= 3 && unit.ends_with(&[0, 0]) {
                unit.push(3);
            }
            unit.push(byte);
        }
        unit.into()
    }
}
