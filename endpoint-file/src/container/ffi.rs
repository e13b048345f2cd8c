//! The few parts of FFmpeg that its bindings leave out.

#![expect(unsafe_code, reason = "these are the wrappers")]

use std::io;
use std::ptr::{self, NonNull};

use ffmpeg_next::codec::packet::Ref;
use ffmpeg_next::codec::{self, Parameters};
use ffmpeg_next::format::context::Input;
use ffmpeg_next::{Error, Packet, Rational, Stream, ffi};
use tympan_engine::ColourSpace;

/// The decoder configuration that the container holds; empty if there is none.
pub(crate) fn extradata(parameters: &Parameters) -> &[u8] {
    // SAFETY: the parameters live as long as the borrow, and own `extradata_size` bytes at
    // `extradata` unless that is null.
    unsafe {
        let parameters = &*parameters.as_ptr();
        match usize::try_from(parameters.extradata_size) {
            Ok(size) if !parameters.extradata.is_null() => {
                std::slice::from_raw_parts(parameters.extradata, size)
            }
            _ => &[],
        }
    }
}

/// How many frames may be sent before one that is shown earlier, as far as FFmpeg has found.
pub(crate) fn reorder_depth(parameters: &Parameters) -> usize {
    // SAFETY: the parameters live as long as the borrow.
    unsafe { (*parameters.as_ptr()).video_delay }.try_into().unwrap_or(0)
}

/// Whether FFmpeg has seen enough of the stream to know its size or its rate.
pub(super) fn is_probed(parameters: &Parameters) -> bool {
    // SAFETY: the parameters live as long as the borrow.
    let parameters = unsafe { &*parameters.as_ptr() };
    parameters.width > 0 || parameters.sample_rate > 0
}

/// The colours that the container states, or else the stream. FFmpeg numbers them as H.273 does.
pub(crate) fn colour(parameters: &Parameters) -> ColourSpace {
    // SAFETY: the parameters live as long as the borrow.
    let parameters = unsafe { &*parameters.as_ptr() };
    ColourSpace {
        primaries: parameters.color_primaries as u8,
        transfer: parameters.color_trc as u8,
        matrix: parameters.color_space as u8,
        full_range: parameters.color_range == ffi::AVColorRange::AVCOL_RANGE_JPEG,
    }
}

/// The pixel aspect ratio that the container states, which overrules the stream's own.
pub(crate) fn pixel_aspect(stream: &Stream) -> Rational {
    // SAFETY: the stream lives as long as the borrow.
    unsafe { (*stream.as_ptr()).sample_aspect_ratio }.into()
}

/// For each packet of an indexed stream, in order: whether an edit list hides it.
pub(crate) fn hidden_packets<'a>(stream: &'a Stream) -> impl Iterator<Item = bool> + 'a {
    // SAFETY: the stream lives as long as the borrow, and these functions only read it. An entry is
    // null past the last, and is read before anything else is asked of the stream.
    (0..).map_while(|at| unsafe {
        let entry = ffi::avformat_index_get_entry(stream.as_ptr().cast_mut(), at).as_ref()?;
        Some(entry.flags() & ffi::AVINDEX_DISCARD_FRAME != 0)
    })
}

/// Lets the demuxer pass over all streams but one without reading them.
pub(super) fn discard_other_streams(input: &mut Input, kept: usize) {
    for index in (0..input.nb_streams() as usize).filter(|&index| index != kept) {
        if let Some(mut stream) = input.stream_mut(index) {
            // SAFETY: the stream is borrowed exclusively, and callers may set `discard`.
            unsafe { (*stream.as_mut_ptr()).discard = ffi::AVDiscard::AVDISCARD_ALL };
        }
    }
}

/// Has packets read straight into their own memory, and seeks never made by reading on.
pub(super) fn read_unbuffered(input: &mut Input) {
    // SAFETY: `pb` is null or lives as long as the input, which is borrowed exclusively.
    if let Some(reader) = unsafe { (*input.as_mut_ptr()).pb.as_mut() } {
        reader.direct = 1;
    }
}

/// Whether the packet is to be decoded but not played, as an edit list may say.
pub(crate) fn is_edited_out(packet: &Packet) -> bool {
    // SAFETY: the packet lives as long as the borrow.
    unsafe { (*packet.as_ptr()).flags & ffi::AV_PKT_FLAG_DISCARD != 0 }
}

/// Why the file's bytes could not be read, if that is what stopped the demuxer.
pub(super) fn read_error(input: &Input) -> Option<io::Error> {
    let code = byte_reader(input)?.error;
    (code < 0).then(|| io::Error::other(Error::from(code)))
}

pub(super) fn has_read_to_end(input: &Input) -> bool {
    byte_reader(input).is_some_and(|reader| reader.eof_reached != 0)
}

fn byte_reader(input: &Input) -> Option<&ffi::AVIOContext> {
    // SAFETY: `pb` is null or lives as long as the input, and changes only while that is read.
    unsafe { (*input.as_ptr()).pb.as_ref() }
}

/// Reads the picture order counts of H.264 or H.265 frames, without decoding them.
pub(crate) struct OrderParser {
    parser: NonNull<ffi::AVCodecParserContext>,
    context: codec::Context,
}

impl OrderParser {
    pub(crate) fn new(parameters: Parameters) -> Option<Self> {
        let id = ffi::AVCodecID::from(parameters.id());
        let context = codec::Context::from_parameters(parameters).ok()?;
        // SAFETY: any id may be asked for; the answer is null or a parser that we now own.
        let mut parser = NonNull::new(unsafe { ffi::av_parser_init(id as _) })?;
        // SAFETY: nobody else has the parser.
        unsafe { parser.as_mut().flags |= ffi::PARSER_FLAG_COMPLETE_FRAMES };
        Some(Self { parser, context })
    }

    /// The count of the frame in `packet`. Frames must be given in the order they are decoded.
    pub(crate) fn order_of(&mut self, packet: &Packet) -> i32 {
        let data = packet.data().unwrap_or_default();
        let (mut output, mut output_size) = (ptr::null_mut(), 0);
        // SAFETY: the parser and the context are ours and of one codec. A packet's data has the
        // padding that parsers may read into, and its size came from a C `int`.
        unsafe {
            ffi::av_parser_parse2(
                self.parser.as_ptr(),
                self.context.as_mut_ptr(),
                &raw mut output,
                &raw mut output_size,
                data.as_ptr(),
                data.len() as _,
                ffi::AV_NOPTS_VALUE,
                ffi::AV_NOPTS_VALUE,
                0,
            );
            self.parser.as_ref().output_picture_number
        }
    }
}

impl Drop for OrderParser {
    fn drop(&mut self) {
        // SAFETY: the parser is ours, and is not used again.
        unsafe { ffi::av_parser_close(self.parser.as_ptr()) };
    }
}
