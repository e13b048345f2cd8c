//! Opening FFmpeg's codecs, and the few parts of it that its bindings leave out.

#![expect(unsafe_code, reason = "these are the wrappers")]

use std::sync::Once;

use ffmpeg_next::codec::{Context, Id};
use ffmpeg_next::software::scaling;
use ffmpeg_next::{Dictionary, decoder, encoder, ffi, frame, log};

use crate::{Error, limits};

/// Errors are returned, so FFmpeg need not print them too.
pub(crate) fn silence() {
    static SILENCE: Once = Once::new();
    SILENCE.call_once(|| log::set_level(log::Level::Quiet));
}

pub(crate) fn open_decoder(id: Id, config: &[u8]) -> Result<decoder::Opened, Error> {
    silence();
    let name = id.name();
    let codec = decoder::find(id)
        .ok_or_else(|| Error::Unsupported(format!("this FFmpeg has no {name} decoder")))?;
    let mut context = Context::new_with_codec(codec);
    set_extradata(&mut context, config);
    let mut options = Dictionary::new();
    options.set("max_pixels", &limits::most_padded_pixels().to_string());
    (context.decoder().open_as_with(codec, options))
        .map_err(|error| Error::Unsupported(format!("the {name} decoder does not open: {error}")))
}

/// An encoder that is yet to be set up and opened.
pub(crate) fn find_encoder(name: &str) -> Result<encoder::Encoder, Error> {
    silence();
    let codec = encoder::find_by_name(name)
        .ok_or_else(|| Error::Unsupported(format!("this FFmpeg has no {name} encoder")))?;
    Ok(Context::new_with_codec(codec).encoder())
}

pub(crate) fn encoder_failed(error: ffmpeg_next::Error) -> Error {
    Error::Encoder(error.to_string())
}

fn set_extradata(context: &mut Context, data: &[u8]) {
    let Ok(size @ 1..) = i32::try_from(data.len()) else { return };
    // SAFETY: the copy has room for `data` and the zeroed padding that decoders may read. The
    // context is borrowed exclusively, and frees its extradata with itself.
    unsafe {
        let copy = ffi::av_mallocz(data.len() + ffi::AV_INPUT_BUFFER_PADDING_SIZE as usize);
        if !copy.is_null() {
            copy.cast::<u8>().copy_from_nonoverlapping(data.as_ptr(), data.len());
            let context = &mut *context.as_mut_ptr();
            (context.extradata, context.extradata_size) = (copy.cast(), size);
        }
    }
}

/// The decoder configuration that an open encoder has made.
pub(crate) fn extradata(context: &Context) -> &[u8] {
    // SAFETY: the context lives as long as the borrow, and owns `extradata_size` bytes at
    // `extradata` unless that is null.
    unsafe {
        match (*context.as_ptr()).extradata {
            data if data.is_null() => &[],
            data => std::slice::from_raw_parts(data, (*context.as_ptr()).extradata_size as usize),
        }
    }
}

/// The frame's primaries, transfer characteristics and matrix as H.273 numbers them, which FFmpeg
/// does too, and whether its pixels are RGB.
pub(crate) fn colour_codes(frame: &frame::Video) -> ([u8; 3], bool) {
    // SAFETY: the frame lives as long as the borrow, and descriptors are static.
    let (frame, flags) = unsafe {
        let flags = frame.format().descriptor().map_or(0, |it| (*it.as_ptr()).flags);
        (&*frame.as_ptr(), flags)
    };
    let is_rgb = flags & (ffi::AV_PIX_FMT_FLAG_RGB | ffi::AV_PIX_FMT_FLAG_PAL) as u64 != 0;
    ([frame.color_primaries as u8, frame.color_trc as u8, frame.colorspace as u8], is_rgb)
}

/// A scaling context that can move between threads.
pub(crate) struct Scaling(pub(crate) scaling::Context);

// SAFETY: the context owns its memory and keeps nothing in thread-local storage.
unsafe impl Send for Scaling {}
