//! A file's audio, as frames that a track can carry.

mod coded;
mod decoded;

use self::coded::Coded;
use self::decoded::Decoded;
use crate::Fault;
use crate::container::Demuxer;
use crate::sample::Sample;

pub(crate) struct Audio {
    demuxer: Demuxer,
    route: Route,
    gave_any: bool,
}

enum Route {
    Coded(Coded),
    Decoded(Decoded),
}

impl Audio {
    /// `None` if the stream has no packets.
    pub(crate) fn new(mut demuxer: Demuxer) -> Result<Option<Self>, Fault> {
        let Some(first) = demuxer.read()? else { return Ok(None) };
        let route = match Coded::new(&demuxer, &first) {
            Some(coded) => Route::Coded(coded),
            None => Route::Decoded(Decoded::new(&demuxer)?),
        };
        demuxer.put_back(first);
        Ok(Some(Self { demuxer, route, gave_any: false }))
    }

    pub(crate) fn next(&mut self) -> Result<Option<Sample>, Fault> {
        let sample = self.next_audio_frame()?;
        self.gave_any |= sample.is_some();
        if self.gave_any { Ok(sample) } else { Err(Fault::Damaged("its audio is garbled".into())) }
    }

    /// Passes over damaged packets, as a player does.
    fn next_audio_frame(&mut self) -> Result<Option<Sample>, Fault> {
        loop {
            if let Route::Decoded(decoded) = &mut self.route
                && let Some(sample) = decoded.receive(&self.demuxer)?
            {
                return Ok(Some(sample));
            }
            match (&mut self.route, self.demuxer.read()?) {
                (Route::Coded(coded), Some(packet)) => {
                    if let Some(sample) = coded.sample(&self.demuxer, &packet) {
                        return Ok(Some(sample));
                    }
                }
                (Route::Decoded(decoded), Some(packet)) => decoded.send(&packet),
                (Route::Coded(_), None) => return Ok(None),
                (Route::Decoded(decoded), None) => return decoded.drain(&self.demuxer),
            }
        }
    }
}
