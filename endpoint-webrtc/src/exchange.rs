//! What WHIP and WHEP share: one offer, one answer, and ICE restarts.

use std::pin::Pin;
use std::task::{self, Poll};

use tokio::sync::oneshot;
use tympan_engine::{Codec, Context, Track};
use tympan_rooms::Holder;

use crate::rtc::{self, Line, Negotiated};
use crate::sdp::{self, Credentials, Role};
use crate::transport::{HalfOpenPermit, Newcomer, RemoteSession};
use crate::{OfferError, Transport};

/// The SDP answer for the peer. It resolves once its endpoint has been added to a room and is
/// ready for the peer's first packet.
#[derive(Debug)]
#[must_use = "the peer needs the answer"]
pub struct Answer(oneshot::Receiver<Result<String, OfferError>>);

impl Future for Answer {
    type Output = Result<String, OfferError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx).map(|answer| answer.unwrap_or(Err(OfferError::Ended)))
    }
}

/// What a [`Whip`](crate::Whip) or [`Whep`](crate::Whep) endpoint tells the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// The peer has connected, and media can flow.
    Connected,
    /// The viewer is not sent a track of its stream.
    #[non_exhaustive]
    LeftOut {
        /// Which track, and why.
        reason: String,
    },
}

/// What the application tells a [`Whip`](crate::Whip) or [`Whep`](crate::Whep) endpoint.
#[derive(Debug)]
pub struct Command {
    remote: Credentials,
    answer: oneshot::Sender<Result<String, OfferError>>,
}

impl Command {
    /// Restarts ICE, after the peer has changed networks. Takes its
    /// `application/trickle-ice-sdpfrag` with new credentials. The answer is a fragment with ours.
    pub fn restart_ice(fragment: &str) -> Result<(Self, Answer), OfferError> {
        let remote = Credentials::find(fragment).map_err(OfferError::Malformed)?;
        let remote = remote.ok_or_else(|| OfferError::Malformed("it has no a=ice-ufrag".into()))?;
        let (sender, answer) = oneshot::channel();
        Ok((Self { remote, answer: sender }, Answer(answer)))
    }
}

/// An offer that has been accepted, until its endpoint runs.
pub(crate) struct Accepted {
    transport: Transport,
    negotiated: Negotiated,
    newcomer: Newcomer,
    half_open: HalfOpenPermit,
    answer_to: oneshot::Sender<Result<String, OfferError>>,
}

impl Accepted {
    pub(crate) fn new(
        transport: &Transport,
        offer: &str,
        role: Role,
        codecs: &[Codec],
        holder: Option<Holder>,
    ) -> Result<(Self, Answer), OfferError> {
        let newcomer = Newcomer::new(holder, role == Role::Publisher);
        let half_open = transport.begin_connecting(newcomer)?;
        let negotiated = transport.answer(offer, role, codecs)?;
        let ((answer_to, answer), transport) = (oneshot::channel(), transport.clone());
        Ok((Self { transport, negotiated, newcomer, half_open, answer_to }, Answer(answer)))
    }

    /// Opens the session of a peer that is to be sent `tracks`. `None` if it is refused for the
    /// load, or if it or its endpoint goes while it waits.
    pub(crate) async fn open(
        self,
        tracks: &[Track],
        room: &mut Context,
    ) -> Option<(Exchange, Vec<Line>)> {
        let Self { transport, negotiated, newcomer, half_open, mut answer_to } = self;
        let Negotiated { connection, answer, lines } = negotiated;
        let opening =
            RemoteSession::open(transport, connection, newcomer.receiving(tracks), half_open);
        let opened = tokio::select! {
            biased;
            opened = opening => opened,
            () = answer_to.closed() => return None,
            () = room.stopped() => return None,
        };
        match opened {
            Ok(session) => Some((Exchange { session, answer, answer_to: Some(answer_to) }, lines)),
            Err(refusal) => {
                _ = answer_to.send(Err(refusal));
                None
            }
        }
    }
}

/// The session of a running endpoint.
pub(crate) struct Exchange {
    pub(crate) session: RemoteSession,
    answer: String,
    answer_to: Option<oneshot::Sender<Result<String, OfferError>>>,
}

impl Exchange {
    /// Gives out the answer, and says whether anyone still waited for it.
    pub(crate) async fn answer(&mut self) -> bool {
        let answer_to = self.answer_to.take();
        self.session.settled().await
            && answer_to.is_some_and(|to| to.send(Ok(self.answer.clone())).is_ok())
    }

    pub(crate) fn refuse(&mut self, error: OfferError) {
        if let Some(to) = self.answer_to.take() {
            _ = to.send(Err(error));
        }
    }

    pub(crate) async fn obey(&self, command: tympan_engine::Command) {
        let Ok(Command { remote, answer }) = command.downcast() else { return };
        let local = rtc::new_credentials();
        let fragment = sdp::restart_fragment(&self.answer, &local);
        if self
            .session
            .negotiate(|connection| connection.restart_ice(local, remote))
            .await
            .is_some()
        {
            _ = answer.send(Ok(fragment));
        }
    }
}
