//! An endpoint's hold on its session, which lives on a forwarding thread.

use tokio::sync::{mpsc, oneshot};
use tympan_engine::EndpointError;
use tympan_rooms::{Exit, Quality, Route};

use super::{HalfOpenPermit, Newcomer, Transport};
use crate::OfferError;
use crate::forward::{Mailer, Order};
use crate::rtc::Connection;
use crate::session::{Ending, Instruction, Report, SessionId};

const REPORT_BACKLOG: usize = 1_024;

/// Dropping this ends the session within a moment.
pub(crate) struct RemoteSession {
    id: SessionId,
    mailer: Mailer,
    reports: mpsc::Receiver<Report>,
    thread: usize,
    half_open: Option<HalfOpenPermit>,
    /// The threads run while any session does.
    transport: Transport,
}

impl RemoteSession {
    /// Moves `connection` to a thread that has time for it. That may take some seconds in a storm.
    pub(crate) async fn open(
        transport: Transport,
        connection: Connection,
        newcomer: Newcomer,
        half_open: HalfOpenPermit,
    ) -> Result<Self, OfferError> {
        let thread = transport.admit(newcomer).await?;
        let mailer = transport.0.threads.mailers[thread].clone();
        let (sender, reports) = mpsc::channel(REPORT_BACKLOG);
        let (id, half_open) = (SessionId::next(), Some(half_open));
        let session = Self { id, mailer, reports, thread, half_open, transport };
        session.order(Order::Open(connection, sender)).await;
        Ok(session)
    }

    pub(crate) async fn instruct(&self, instruction: Instruction) {
        self.order(Order::Instruct(instruction)).await;
    }

    /// Runs `work` on the connection, on its thread. `None` if the session has ended.
    pub(crate) async fn negotiate<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> R + Send + 'static,
    ) -> Option<R> {
        let (done, result) = oneshot::channel();
        self.order(Order::Negotiate(Box::new(|connection| _ = done.send(work(connection))))).await;
        let result = result.await.ok();
        // New credentials are in the directory only after that.
        self.settled().await;
        result
    }

    /// Waits until all that was asked has been done, and says whether the session still lives.
    pub(crate) async fn settled(&self) -> bool {
        let (done, confirmed) = oneshot::channel();
        self.order(Order::Confirm(done)).await;
        confirmed.await.is_ok()
    }

    /// Safe to cancel.
    pub(crate) async fn next_report(&mut self) -> Report {
        let stopped = || Report::Ended(Ending::Failed("its forwarding thread has stopped".into()));
        let mut report = self.reports.recv().await.unwrap_or_else(stopped);
        if let Report::Quality(Quality { route, .. }) = &mut report
            && let (Some(Route::Udp(from)), Some(relay)) = (*route, &self.transport.0.relay)
            && relay.sends_from(from)
        {
            *route = Some(Route::Turn);
        }
        self.half_open.take_if(|_| matches!(report, Report::Connected));
        report
    }

    /// Ends the session, and waits until the peer has been told.
    pub(crate) async fn close(self) {
        self.order(Order::Close).await;
        self.settled().await;
    }

    async fn order(&self, order: Order) {
        self.mailer.send(self.id, order).await;
    }
}

impl Drop for RemoteSession {
    fn drop(&mut self) {
        self.transport.0.admission.lock().leave(self.thread);
    }
}

impl Ending {
    pub(crate) fn exit(&self) -> Exit {
        match self {
            Self::Closed => Exit::Left,
            Self::Silent => Exit::TimedOut,
            Self::NeverConnected | Self::Failed(_) => Exit::Failed,
        }
    }

    /// A peer that hangs up is no failure.
    pub(crate) fn into_outcome(self) -> Result<(), EndpointError> {
        if self == Self::Closed { Ok(()) } else { Err(self.into()) }
    }
}
