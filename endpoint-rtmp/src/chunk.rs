//! Messages, and the chunks that they are cut into (§5.3). It does no I/O.

use std::mem;

use bytes::{Buf, BufMut, Bytes};

pub(crate) const SET_CHUNK_SIZE: u8 = 1;
const ABORT: u8 = 2;
pub(crate) const ACKNOWLEDGEMENT: u8 = 3;
pub(crate) const USER_CONTROL: u8 = 4;
pub(crate) const WINDOW_SIZE: u8 = 5;
pub(crate) const PEER_BANDWIDTH: u8 = 6;
pub(crate) const AUDIO: u8 = 8;
pub(crate) const VIDEO: u8 = 9;
pub(crate) const AMF3_COMMAND: u8 = 17;
pub(crate) const DATA: u8 = 18;
pub(crate) const COMMAND: u8 = 20;

pub(crate) const FIRST_CHUNK_SIZE: usize = 128;
/// A timestamp field with this value is followed by one of 32 bits (§5.3.1.3).
const EXTENDED: u32 = 0xff_ffff;
const MAX_CHUNK_STREAMS: usize = 64;
/// For all unfinished messages together: of a stranger, and of a publisher.
const STRANGERS_LIMIT: usize = 64 << 10;
const PUBLISHERS_LIMIT: usize = 16 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Message {
    pub(crate) kind: u8,
    pub(crate) stream: u32,
    /// In milliseconds, which wrap after 49 days.
    pub(crate) timestamp: u32,
    pub(crate) data: Bytes,
}

impl Message {
    pub(crate) fn control(kind: u8, data: &[u8]) -> Self {
        Self { kind, stream: 0, timestamp: 0, data: Bytes::copy_from_slice(data) }
    }

    /// The number that a protocol control message begins with.
    pub(crate) fn number(&self) -> Option<u32> {
        self.data.first_chunk().copied().map(u32::from_be_bytes)
    }

    /// Appends its chunks. Each message has a whole header, which costs 11 bytes and needs no state.
    pub(crate) fn write(&self, chunk_size: usize, out: &mut Vec<u8>) {
        let id = match self.kind {
            ..AUDIO => 2,
            AUDIO => 4,
            VIDEO => 6,
            _ => 3,
        };
        let extended = (self.timestamp >= EXTENDED).then(|| self.timestamp.to_be_bytes());
        out.put_u8(id);
        out.put_uint(self.timestamp.min(EXTENDED).into(), 3);
        out.put_uint(self.data.len() as u64, 3);
        out.put_u8(self.kind);
        out.put_u32_le(self.stream);
        out.extend(extended.iter().flatten());
        for (index, chunk) in self.data.chunks(chunk_size).enumerate() {
            if index > 0 {
                out.put_u8(0xc0 | id);
                out.extend(extended.iter().flatten());
            }
            out.put_slice(chunk);
        }
    }
}

/// What later chunks of a chunk stream leave out of their headers.
#[derive(Clone, Copy, Default)]
struct Header {
    timestamp: u32,
    /// The latest timestamp field, which is a delta unless the header was whole.
    field: u32,
    is_extended: bool,
    length: usize,
    kind: u8,
    stream: u32,
}

struct ChunkStream {
    id: u32,
    header: Header,
    /// The message so far, if one is under way.
    data: Option<Vec<u8>>,
}

pub(crate) struct ChunkReader {
    streams: Vec<ChunkStream>,
    chunk_size: usize,
    limit: usize,
    /// The chunk that is being read: its place in `streams`, and the bytes that are left of it.
    open: Option<(usize, usize)>,
}

impl ChunkReader {
    pub(crate) fn new() -> Self {
        Self {
            streams: Vec::new(),
            chunk_size: FIRST_CHUNK_SIZE,
            limit: STRANGERS_LIMIT,
            open: None,
        }
    }

    pub(crate) fn allow_media(&mut self) {
        self.limit = PUBLISHERS_LIMIT;
    }

    /// Takes bytes off `input` up to the end of the next message. Less than a header stays behind.
    pub(crate) fn read(&mut self, input: &mut &[u8]) -> Result<Option<Message>, &'static str> {
        loop {
            if self.open.is_none() {
                self.open = self.begin_chunk(input)?;
            }
            let Some((index, left)) = self.open.take() else { return Ok(None) };
            let ChunkStream { header, data, .. } = &mut self.streams[index];
            let taken = input.split_off(..left.min(input.len())).unwrap_or_default();
            data.get_or_insert_default().extend_from_slice(taken);
            if taken.len() < left {
                self.open = Some((index, left - taken.len()));
                return Ok(None);
            }
            let Header { kind, stream, timestamp, length, .. } = *header;
            let Some(data) = data.take_if(|data| data.len() == length) else { continue };
            let message = Message { kind, stream, timestamp, data: data.into() };
            match (kind, message.number()) {
                (SET_CHUNK_SIZE, Some(size @ 1..0x8000_0000)) => self.chunk_size = size as usize,
                (SET_CHUNK_SIZE, _) => return Err("it sets a chunk size that cannot be"),
                (ABORT, id) => self
                    .streams
                    .iter_mut()
                    .filter(|it| Some(it.id) == id)
                    .for_each(|it| it.data = None),
                _ => return Ok(Some(message)),
            }
        }
    }

    fn begin_chunk(&mut self, input: &mut &[u8]) -> Result<Option<(usize, usize)>, &'static str> {
        let mut rest = *input;
        let Some((format, id)) = basic_header(&mut rest) else { return Ok(None) };
        let index = match self.streams.iter().position(|it| it.id == id) {
            Some(index) => index,
            None if format > 1 => return Err("a chunk refers to a header that never came"),
            None if self.streams.len() == MAX_CHUNK_STREAMS => {
                return Err("it has too many chunk streams");
            }
            None => {
                self.streams.push(ChunkStream { id, header: Header::default(), data: None });
                self.streams.len() - 1
            }
        };
        let stream = &mut self.streams[index];
        let goes_on = format == 3 && stream.data.is_some();
        let header = if goes_on {
            stream.header.continued(&mut rest)
        } else {
            stream.header.next(format, &mut rest)
        };
        let Some(header) = header else { return Ok(None) };
        (*input, stream.header) = (rest, header);
        let done = mem::take(&mut stream.data).filter(|_| goes_on);
        let unfinished =
            self.streams.iter().filter(|it| it.data.is_some()).map(|it| it.header.length);
        if unfinished.sum::<usize>() + header.length > self.limit {
            return Err("its messages are too long");
        }
        let data = self.streams[index]
            .data
            .insert(done.unwrap_or_else(|| Vec::with_capacity(header.length)));
        Ok(Some((index, self.chunk_size.min(header.length - data.len()))))
    }
}

/// The chunk's format and its chunk stream (§5.3.1.1).
fn basic_header(input: &mut &[u8]) -> Option<(u8, u32)> {
    let first = input.try_get_u8().ok()?;
    let id = match first & 0x3f {
        0 => 64 + u32::from(input.try_get_u8().ok()?),
        1 => 64 + u32::from(input.try_get_u16_le().ok()?),
        id => id.into(),
    };
    Some((first >> 6, id))
}

impl Header {
    /// That of a new message (§5.3.1.2).
    fn next(mut self, format: u8, input: &mut &[u8]) -> Option<Self> {
        if format < 3 {
            self.field = input.try_get_uint(3).ok()? as u32;
            self.is_extended = self.field == EXTENDED;
        }
        if format < 2 {
            (self.length, self.kind) =
                (input.try_get_uint(3).ok()? as usize, input.try_get_u8().ok()?);
        }
        if format == 0 {
            (self.stream, self.timestamp) = (input.try_get_u32_le().ok()?, 0);
        }
        if self.is_extended {
            self.field = input.try_get_u32().ok()?;
        }
        Some(Self { timestamp: self.timestamp.wrapping_add(self.field), ..self })
    }

    /// That of a message's later chunk. Encoders on librtmp do not repeat an extended timestamp there.
    fn continued(self, input: &mut &[u8]) -> Option<Self> {
        if self.is_extended && *input.first_chunk()? == self.field.to_be_bytes() {
            input.advance(4);
        }
        Some(self)
    }
}
