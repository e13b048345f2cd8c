//! The payload descriptors of VP8 (RFC 7741 §4.2) and VP9 (RFC 9628 §4.2).

use tympan_engine::Codec;

const VP8_EXTENDED: u8 = 0x80;
const VP8_HAS_TL0: u8 = 0x40;
const VP8_HAS_LAYER: u8 = 0x20;
const VP8_HAS_KEY_INDEX: u8 = 0x10;
const VP9_HAS_LAYERS: u8 = 0x20;
const VP9_FLEXIBLE: u8 = 0x10;
/// In both.
const HAS_PICTURE_ID: u8 = 0x80;

/// What a VP8 or VP9 payload says of its picture, as far as a forwarder needs it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct VpxDescriptor {
    /// Its first byte, whose bits differ between the two codecs.
    pub flags: u8,
    /// The picture id.
    pub picture_id: Option<u16>,
    /// Whether that has 15 bits, and not 7.
    pub has_long_picture_id: bool,
    /// `TL0PICIDX`, which counts the pictures of the base temporal layer.
    pub tl0_index: Option<u8>,
    /// VP8's `KEYIDX`, which counts keyframes.
    pub key_index: Option<u8>,
    /// The temporal layer.
    pub temporal_layer: Option<u8>,
    /// VP9's spatial layer.
    pub spatial_layer: u8,
    /// VP8's Y bit or VP9's U bit: a decoder can step up to a higher temporal layer here.
    pub is_switching_point: bool,
}

impl VpxDescriptor {
    /// `None` for other codecs, and for a payload that is too short for its descriptor.
    pub fn parse(codec: Codec, mut payload: &[u8]) -> Option<Self> {
        match codec {
            Codec::Vp8 => Self::take_vp8(&mut payload),
            Codec::Vp9 => Self::take_vp9(&mut payload),
            _ => None,
        }
    }

    pub(super) fn take_vp8(payload: &mut &[u8]) -> Option<Self> {
        let flags = *payload.split_off_first()?;
        let fields = take_if(payload, flags & VP8_EXTENDED != 0)?.unwrap_or(0);
        let start = Self::take_picture_id(payload, flags, fields & HAS_PICTURE_ID != 0)?;
        let tl0_index = take_if(payload, fields & VP8_HAS_TL0 != 0)?;
        let last = take_if(payload, fields & (VP8_HAS_LAYER | VP8_HAS_KEY_INDEX) != 0)?;
        let layer = last.filter(|_| fields & VP8_HAS_LAYER != 0);
        Some(Self {
            tl0_index,
            key_index: last.filter(|_| fields & VP8_HAS_KEY_INDEX != 0).map(|byte| byte & 0x1f),
            temporal_layer: layer.map(|byte| byte >> 6),
            is_switching_point: layer.is_some_and(|byte| byte & 0x20 != 0),
            ..start
        })
    }

    /// Leaves the references and the scalability structure that may follow.
    pub(super) fn take_vp9(payload: &mut &[u8]) -> Option<Self> {
        let flags = *payload.split_off_first()?;
        let start = Self::take_picture_id(payload, flags, flags & HAS_PICTURE_ID != 0)?;
        let layers = take_if(payload, flags & VP9_HAS_LAYERS != 0)?;
        Some(Self {
            tl0_index: take_if(payload, layers.is_some() && flags & VP9_FLEXIBLE == 0)?,
            temporal_layer: layers.map(|byte| byte >> 5),
            spatial_layer: layers.map_or(0, |byte| byte >> 1 & 7),
            is_switching_point: layers.is_some_and(|byte| byte & 0x10 != 0),
            ..start
        })
    }

    fn take_picture_id(payload: &mut &[u8], flags: u8, is_present: bool) -> Option<Self> {
        let first = take_if(payload, is_present)?;
        let second = take_if(payload, first >= Some(0x80))?;
        let picture_id = first.map(|first| match second {
            Some(low) => u16::from_be_bytes([first & 0x7f, low]),
            None => first.into(),
        });
        Some(Self { flags, picture_id, has_long_picture_id: second.is_some(), ..Self::default() })
    }

    /// A short id wraps too soon to tell how many pictures are missing.
    pub(super) fn long_picture_id(&self) -> Option<u16> {
        self.picture_id.filter(|_| self.has_long_picture_id)
    }
}

/// The next byte if it `is_present`; `None` if it should be and is not.
fn take_if(payload: &mut &[u8], is_present: bool) -> Option<Option<u8>> {
    if is_present { payload.split_off_first().map(|byte| Some(*byte)) } else { Some(None) }
}
