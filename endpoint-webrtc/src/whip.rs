//! The endpoint of a WHIP publisher.

use std::fmt;

use tympan_engine::{Context, Endpoint, EndpointError, Event, Interactive, TrackSpec};

use crate::exchange::Accepted;
use crate::sdp::Role;
use crate::session::{Instruction, Report};
use crate::{Answer, IceRestart, OfferError, SessionNotice, Transport};

/// A browser, OBS or FFmpeg that publishes one stream by WHIP (RFC 9725).
///
/// [`router`](crate::router) adds these by itself. Make one to take offers in another way.
pub struct Whip(Accepted);

impl Whip {
    /// Accepts an SDP offer to send audio, video or both.
    pub fn new(transport: &Transport, offer: &str) -> Result<(Self, Answer), OfferError> {
        Accepted::new(transport, offer, Role::Publisher).map(|(whip, answer)| (Self(whip), answer))
    }
}

impl Endpoint for Whip {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let (mut exchange, lines) = self.0.open().await;
        // Published before the peer can connect, so that its first keyframe has somewhere to go.
        for line in lines {
            let Some(format) = line.payload_types.initial_format() else { continue };
            let writers = room.publish_variants(TrackSpec::new(format), line.layers.clone());
            let writers = writers
                .inspect_err(|error| exchange.refuse(OfferError::Unusable(error.to_string())))?;
            exchange.session.instruct(Instruction::Receive(line, writers)).await;
        }
        if !exchange.answer().await {
            return Ok(());
        }
        loop {
            tokio::select! {
                event = room.next_event() => match event {
                    Some(Event::Message(command)) => exchange.obey(command).await,
                    Some(_) => {}
                    None => break,
                },
                report = exchange.session.next_report() => match report {
                    Report::Connected => room.notify(SessionNotice::Connected),
                    Report::Ended(ending) => return ending.into_outcome(),
                    _ => {}
                },
            }
        }
        exchange.session.close().await;
        Ok(())
    }

    fn kind(&self) -> &str {
        "whip"
    }
}

impl Interactive for Whip {
    type Command = IceRestart;
    type Notice = SessionNotice;
}

impl fmt::Debug for Whip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Whip").finish_non_exhaustive()
    }
}
