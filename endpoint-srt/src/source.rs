//! The endpoint that pulls a stream from a listener.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};
use tympan_engine::{Context, Endpoint, EndpointError, Interactive};
use tympan_rooms::Membership;
use tympan_streaming::{Command, InvalidUrl, Notice, Publication, Reconnection, State};

use crate::ts::Demuxer;
use crate::url::Address;
use crate::{caller, media};

const SILENCE: Duration = Duration::from_secs(10);

/// An endpoint that calls an SRT listener, such as an encoder, and publishes what that sends.
///
/// It calls again after any loss, and its tracks carry on.
#[derive(Clone, Debug)]
pub struct SrtSource(Address);

impl SrtSource {
    /// For `srt://HOST:PORT`, which may have the options `streamid`, `passphrase`, `pbkeylen` and
    /// `latency`.
    pub fn new(url: &str) -> Result<Self, InvalidUrl> {
        Address::parse(url).map(Self)
    }

    /// One connection; it ends well only when the endpoint has been removed.
    async fn pull(
        &self,
        room: &mut Context,
        state: &mut Reconnection,
        publication: &mut Publication,
    ) -> Result<(), EndpointError> {
        state.enter(room, State::Connecting);
        let Some(mut link) = room.unless_stopped(caller::call(&self.0)).await.transpose()? else {
            return Ok(());
        };
        let (mut demuxer, mut heard, mut is_live) = (Demuxer::default(), Instant::now(), false);
        while let Some(next) = room
            .unless_stopped(timeout_at(heard + SILENCE, media::demux(&mut link, &mut demuxer)))
            .await
        {
            let next =
                next.map_err(|_| format!("the listener has sent no media for {SILENCE:?}"))?;
            if publication.push(
                room,
                &Membership::default(),
                next?.ok_or("the listener closed the connection")?,
            )? {
                heard = Instant::now();
                if !std::mem::replace(&mut is_live, true) {
                    state.enter(room, State::Live);
                }
            }
        }
        Ok(())
    }
}

impl Endpoint for SrtSource {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        if room.clock().is_offline() {
            return Err("a live stream cannot play into an offline room".into());
        }
        let (mut state, mut publication) =
            (Reconnection::new(self.0.authority.clone()), Publication::default());
        while let Err(error) = self.pull(&mut room, &mut state, &mut publication).await {
            publication.interrupt();
            if state.wait(&mut room, error).await.is_none() {
                break;
            }
        }
        Ok(())
    }

    fn kind(&self) -> &str {
        "srt"
    }
}

impl Interactive for SrtSource {
    type Command = Command;
    type Notice = Notice;
}
