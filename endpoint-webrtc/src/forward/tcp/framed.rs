//! One TCP connection, on which each datagram follows its length in two bytes (RFC 4571 §2).

use std::io::{self, ErrorKind, Read, Write};

/// Twice the longest datagram that the WebRTC stack takes.
const MAX_DATAGRAM: usize = 4_096;
const PREFIX: usize = 2;
/// What one read takes at most, so that a busy peer leaves the others their turn.
pub(super) const READ_SIZE: usize = 32 << 10;
/// Holds a large keyframe. Beyond it datagrams are lost whole, as on a congested UDP path.
const MAX_UNSENT: usize = 256 << 10;

pub(crate) struct Framed<S> {
    pub(super) stream: S,
    /// The start of a frame whose end has yet to come.
    partial: Vec<u8>,
    unsent: Vec<u8>,
}

/// What is known of a stream after reading from it.
#[derive(Debug, PartialEq)]
pub(super) enum Remaining {
    Nothing,
    More,
    /// It has ended or failed, or does not carry frames.
    Broken,
}

impl<S: Read + Write> Framed<S> {
    pub(super) fn new(stream: S) -> Self {
        Self { stream, partial: Vec::new(), unsent: Vec::new() }
    }

    /// Reads without waiting, and gives the frames that are whole.
    pub(super) fn read<'a>(&mut self, buffer: &'a mut [u8; READ_SIZE]) -> (&'a [u8], Remaining) {
        let mut filled = self.partial.len();
        buffer[..filled].copy_from_slice(&self.partial);
        let mut remaining = Remaining::More;
        while remaining == Remaining::More && filled < READ_SIZE {
            match self.stream.read(&mut buffer[filled..]) {
                Ok(count @ 1..) => filled += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    remaining = Remaining::Nothing
                }
                Ok(0) | Err(_) => remaining = Remaining::Broken,
            }
        }
        let whole = datagrams(&buffer[..filled]).map(|datagram| PREFIX + datagram.len()).sum();
        let (frames, rest) = buffer[..filled].split_at(whole);
        self.partial.clear();
        match announced_length(rest) {
            Some(length) if length > MAX_DATAGRAM => remaining = Remaining::Broken,
            _ => self.partial.extend_from_slice(rest),
        }
        (frames, remaining)
    }

    /// Keeps a datagram until [`flush`](Self::flush), if there is room.
    pub(super) fn send(&mut self, datagram: &[u8]) {
        if let Ok(length) = u16::try_from(datagram.len())
            && self.unsent.len() + PREFIX + datagram.len() <= MAX_UNSENT
        {
            self.unsent.extend_from_slice(&length.to_be_bytes());
            self.unsent.extend_from_slice(datagram);
        }
    }

    /// Writes what the stream takes without waiting.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        while !self.unsent.is_empty() {
            match self.stream.write(&self.unsent) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(count) => _ = self.unsent.drain(..count),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

fn announced_length(frame: &[u8]) -> Option<usize> {
    frame.first_chunk().map(|prefix| u16::from_be_bytes(*prefix).into())
}

/// The datagrams in `frames`, up to the first that is not whole or is too long.
pub(crate) fn datagrams(mut frames: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = announced_length(frames).filter(|length| *length <= MAX_DATAGRAM)?;
        let datagram;
        (datagram, frames) = frames[PREFIX..].split_at_checked(length)?;
        Some(datagram)
    })
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    /// Gives back what was written, and blocks once it has moved `allowance` bytes.
    #[derive(Default)]
    struct Pipe {
        bytes: VecDeque<u8>,
        allowance: usize,
    }

    impl Pipe {
        fn allow(&mut self, wanted: usize) -> io::Result<usize> {
            let count = wanted.min(self.allowance);
            self.allowance -= count;
            if count == 0 { Err(ErrorKind::WouldBlock.into()) } else { Ok(count) }
        }
    }

    impl Read for Pipe {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let count = self.allow(buffer.len().min(self.bytes.len()))?;
            self.bytes.read_exact(&mut buffer[..count]).map(|()| count)
        }
    }

    impl Write for Pipe {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let count = self.allow(bytes.len())?;
            self.bytes.write(&bytes[..count])
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    /// Moves all that the link holds through its pipe, in steps of any size.
    fn loop_back(link: &mut Framed<Pipe>, random: &mut fastrand::Rng) -> Vec<Vec<u8>> {
        let (mut received, mut buffer) = (Vec::new(), [0; READ_SIZE]);
        let mut step = || [1, 2, 3, 1_000, 50_000][random.usize(..5)];
        while !link.unsent.is_empty() || !link.stream.bytes.is_empty() {
            link.stream.allowance = step();
            link.flush().unwrap();
            link.stream.allowance = step();
            let (frames, remaining) = link.read(&mut buffer);
            assert_ne!(remaining, Remaining::Broken);
            received.extend(datagrams(frames).map(<[u8]>::to_vec));
        }
        received
    }

    #[test]
    fn datagrams_arrive_whole_however_the_stream_is_cut() {
        let (mut link, mut random) = (Framed::new(Pipe::default()), fastrand::Rng::with_seed(1));
        for _ in 0..50 {
            let sizes = (0..50).map(|byte| (byte, [0, 1, 1_200, MAX_DATAGRAM][random.usize(..4)]));
            let sent: Vec<_> = sizes.map(|(byte, size)| vec![byte; size]).collect();
            sent.iter().for_each(|datagram| link.send(datagram));
            assert_eq!(loop_back(&mut link, &mut random), sent);
        }
    }

    #[test]
    fn a_peer_that_does_not_read_loses_whole_datagrams() {
        let (mut link, mut random) = (Framed::new(Pipe::default()), fastrand::Rng::with_seed(2));
        link.stream.allowance = 7;
        let sent: Vec<_> = (0..=255).map(|byte| vec![byte; 2_046]).collect();
        for datagram in &sent {
            link.send(datagram);
            link.flush().unwrap();
        }
        assert_eq!(loop_back(&mut link, &mut random), sent[..MAX_UNSENT / 2_048]);
        link.send(b"later");
        assert_eq!(loop_back(&mut link, &mut random), [b"later"]);
    }

    #[test]
    fn another_protocol_breaks_the_link() {
        let bytes = b"\0\x02okGET / HTTP/1.1\r\n".iter().copied().collect();
        let mut link = Framed::new(Pipe { bytes, allowance: usize::MAX });
        assert_eq!(link.read(&mut [0; READ_SIZE]), (&b"\0\x02ok"[..], Remaining::Broken));
    }
}
