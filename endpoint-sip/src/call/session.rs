//! A call at work: its room, its signalling and its media, on one task.

use std::convert::Infallible;
use std::time::Duration;

use futures::FutureExt;
use rsipstack::sip::{Header, Method, Response};
use tokio::time::{Instant, sleep_until, timeout};
use tympan_engine::{Context, EndpointError, Event};

use super::company::Company;
use super::leg::Signal;
use super::timer::Due;
use super::{Call, Leg, Options};
use crate::media::{Agreement, Media, Work, info_with_key};
use crate::sdp::{self, Local, Remote};
use crate::{Command, Digits, EndReason, Notice};

/// How long the endpoint stays for its BYE or CANCEL to be answered. They are repeated for longer.
const FAREWELL: Duration = Duration::from_secs(2);

pub(super) type Outcome = Result<(), EndReason>;

pub(super) struct Session<'a> {
    room: &'a mut Context,
    options: &'a mut Options,
    pub(super) leg: &'a mut Leg,
    pub(super) media: Media,
    pub(super) local: Local,
    company: Company,
    began: Instant,
    has_rung: bool,
    pub(super) is_answered: bool,
    is_held: bool,
    wants_hold: bool,
    /// While an offer of ours awaits its answer: whether it holds the call.
    pub(super) offered: Option<bool>,
    /// The request of ours that awaits its response.
    asking: Option<Method>,
    /// When an offer that crossed the far end's may be made again.
    retry: Option<Instant>,
    pub(super) remote_sequence: u32,
}

pub(super) async fn run(call: Call, mut room: Context) -> Result<(), EndpointError> {
    let Call { mut leg, ports, offer, membership, mut options } = call;
    let local = Local::new(ports.number);
    let reason = match Media::new(ports, options.selection.clone(), membership) {
        Err(error) => EndReason::failed(error),
        Ok(_) if room.clock().is_offline() => EndReason::failed("a call needs a live room"),
        Ok(media) => {
            let mut session = Session {
                room: &mut room,
                options: &mut options,
                leg: &mut leg,
                media,
                local,
                company: Company::default(),
                began: Instant::now(),
                has_rung: false,
                is_answered: false,
                is_held: false,
                wants_hold: false,
                offered: None,
                asking: None,
                retry: None,
                remote_sequence: 0,
            };
            let Err(reason) = session.run(offer).await;
            reason
        }
    };
    let farewell = leg.close();
    tell(&room, &mut options, Notice::Ended(reason.clone()));
    if let Some(farewell) = farewell {
        _ = timeout(FAREWELL, farewell).await;
    }
    if let EndReason::Failed(cause) = reason { Err(cause.into()) } else { Ok(()) }
}

fn tell(room: &Context, options: &mut Options, event: Notice) {
    if let Some(state) = event.state() {
        options.metadata["state"] = state.into();
        room.set_metadata(options.metadata.clone());
    }
    (options.observer)(&event);
    room.notify(event);
}

impl Session<'_> {
    async fn run(&mut self, offer: Option<Remote>) -> Result<Infallible, EndReason> {
        if self.leg.is_outgoing() {
            self.leg.dial();
        } else {
            let may_choose = self.leg.peer().filter(|_| offer.is_none());
            self.local.demand_srtp(may_choose.is_some_and(|hop| self.leg.demands_srtp(hop)));
            let sdp = self.describe(offer.as_ref());
            self.leg.answer(sdp)?;
            self.announce_answer();
            offer.map(|offer| self.accept(offer)).transpose()?;
        }
        loop {
            let deadline = self.do_what_is_due(Instant::now())?;
            tokio::select! {
                event = self.room.next_event() => self.take_event(event)?,
                signal = self.leg.next() => self.take_signal(signal)?,
                work = self.media.next() => self.take_work(work).await?,
                () = sleep_until(deadline) => {}
            }
        }
    }

    pub(super) fn tell(&mut self, event: Notice) {
        tell(self.room, self.options, event);
    }

    /// An endpoint that has been removed can no longer publish, which is no failure.
    fn reason_for(&mut self, error: &EndpointError) -> EndReason {
        let events = std::iter::from_fn(|| self.room.next_event().now_or_never());
        let is_removed = events.take(4_096).any(|event| event.is_none());
        if is_removed { EndReason::HungUpHere } else { EndReason::failed(error) }
    }

    fn announce_answer(&mut self) {
        (self.is_answered, self.media.heard) = (true, Instant::now());
        self.tell(Notice::Answered);
    }

    async fn take_work(&mut self, work: Work) -> Outcome {
        if let Work::Rights(None) = work {
            return Err(EndReason::HungUpHere);
        }
        let key = self.media.handle(work, self.room).await;
        if let Some(key) = key.map_err(|error| self.reason_for(&error))? {
            self.tell(Notice::Digit(key));
        }
        Ok(())
    }

    fn take_event(&mut self, event: Option<Event>) -> Outcome {
        let event = event.ok_or(EndReason::HungUpHere)?;
        self.company.note(&event, Instant::now());
        match event {
            Event::Command(command) => match command.downcast() {
                Ok(Command::HangUp) => return Err(EndReason::HungUpHere),
                Ok(Command::Hold) => self.wants_hold = true,
                Ok(Command::Resume) => self.wants_hold = false,
                Ok(Command::SendDigits(Digits(codes))) => {
                    if self.media.keys.len() + codes.len() <= Digits::MAX_LENGTH {
                        self.media.keys.extend(codes);
                    } else {
                        tracing::warn!("dropped DTMF digits, because too many are waiting");
                    }
                }
                Err(_) => {}
            },
            event => self.media.hear(&event, self.room),
        }
        Ok(())
    }

    fn take_signal(&mut self, signal: Signal) -> Outcome {
        match signal {
            Signal::Reached(hop) => {
                self.media.forget_agreement();
                let ip = self.leg.ip_for(hop).ok_or(EndReason::HungUpHere)?;
                self.offered = Some(false);
                self.local.demand_srtp(self.leg.demands_srtp(hop));
                self.leg.invite(hop, self.local.offer(ip, None, false))?;
            }
            Signal::Ringing(sdp) => {
                if !std::mem::replace(&mut self.has_rung, true) {
                    self.tell(Notice::Ringing);
                }
                self.parse(&sdp).ok().map(|early| self.agree(early, false)).transpose()?;
            }
            Signal::Answered(sdp) => {
                self.announce_answer();
                self.take_answer(&sdp)?;
            }
            // An offer that went in an INVITE of ours is not answered by an ACK.
            Signal::Acknowledged(ack) if self.asking != Some(Method::Invite) => {
                self.take_answer(sdp::body_of(&ack).unwrap_or_default())?;
            }
            Signal::Acknowledged(_) => {}
            Signal::Request(request) => self.take_request(*request)?,
            Signal::Responded(method, response) => {
                self.take_response(method, response.as_deref())?
            }
            Signal::Ended(reason) => return Err(reason),
        }
        Ok(())
    }

    pub(super) fn parse(&self, sdp: &[u8]) -> Result<Remote, &'static str> {
        self.local.check(Remote::parse(sdp)?)
    }

    fn take_response(&mut self, method: Method, response: Option<&Response>) -> Outcome {
        self.asking = None;
        let response = response.filter(|it| !matches!(it.status_code.code(), 408 | 481));
        let response = response.ok_or_else(|| EndReason::failed("the far end is gone"))?;
        if method == Method::Invite {
            self.leg.timer.take(response);
        }
        match (method, response.status_code.code()) {
            (Method::Invite, 200..300) => return self.take_answer(&response.body),
            (Method::Invite, 491) => {
                // RFC 3261 §14.1: the side that placed the call waits longer.
                let wait = if self.leg.is_outgoing() { 2_100..4_000 } else { 0..2_000 };
                self.retry = Some(Instant::now() + Duration::from_millis(fastrand::u64(wait)));
                self.offered = None;
            }
            // A phone that will not be held is still kept apart from the room.
            (Method::Invite, _) => return self.take_answer(&[]),
            _ => self.media.heard = Instant::now(),
        }
        Ok(())
    }

    /// Without a body, what was agreed before stands.
    fn take_answer(&mut self, sdp: &[u8]) -> Outcome {
        let Some(holds) = self.offered.take() else { return Ok(()) };
        let answer = match self.media.agreement() {
            Some(agreed) if sdp.is_empty() => Ok(agreed.remote.clone()),
            _ => self.parse(sdp),
        };
        let unusable =
            |reason| EndReason::Failed(format!("the far end's answer is unusable: {reason}"));
        self.agree(answer.map_err(unusable)?, holds)
    }

    /// Our answer to `offer`, or else an offer of ours.
    pub(super) fn describe(&mut self, offer: Option<&Remote>) -> Vec<u8> {
        let Some(ip) = self.leg.peer().and_then(|hop| self.leg.ip_for(hop)) else {
            return Vec::new();
        };
        if let Some(offer) = offer {
            return self.local.answer(ip, offer, self.wants_hold);
        }
        self.offered = Some(self.wants_hold);
        self.local.offer(ip, self.media.agreement().map(|agreed| &agreed.remote), self.wants_hold)
    }

    pub(super) fn accept(&mut self, offer: Remote) -> Outcome {
        self.agree(offer, self.wants_hold)
    }

    fn agree(&mut self, remote: Remote, is_held_here: bool) -> Outcome {
        let peer = self.leg.peer().ok_or(EndReason::HungUpHere)?.address.ip();
        let (payloads, is_answered) = (self.local.payloads(&remote), self.is_answered);
        let keys = self.local.keys(&remote);
        if keys.is_none() && remote.crypto.is_some() {
            return Err(EndReason::failed("the far end's answer has SRTP that was not offered"));
        }
        let agreement = Agreement { remote, payloads, keys, peer, is_answered, is_held_here };
        let is_held = is_answered && agreement.is_held();
        self.media.agree(agreement, self.room).map_err(|error| self.reason_for(&error))?;
        if std::mem::replace(&mut self.is_held, is_held) != is_held {
            self.tell(if is_held { Notice::Held } else { Notice::Resumed });
        }
        Ok(())
    }

    /// Ends the call, or sends the request that is next. Returns when to look again.
    fn do_what_is_due(&mut self, now: Instant) -> Result<Instant, EndReason> {
        let Options { ring_timeout, media_timeout, alone_timeout, .. } = *self.options;
        let deserted = self.company.left.map(|left| left + alone_timeout);
        if deserted.is_some_and(|deserted| now >= deserted) {
            return Err(EndReason::LeftAlone);
        }
        let limit = match self.is_answered {
            true => self.media.heard + media_timeout,
            false => self.began + ring_timeout,
        };
        let agreed = self.media.agreement();
        let may_be_quiet = agreed.is_some_and(|agreed| agreed.is_held() || !agreed.remote.sends);
        if now >= limit && !self.is_answered {
            return Err(EndReason::NoAnswer);
        } else if now >= limit && !may_be_quiet {
            return Err(EndReason::Failed(format!("no media for {media_timeout:?}")));
        }

        let (refresh, expiry) = match self.leg.timer.due() {
            Some(Due::Expiry(at)) if now >= at => {
                return Err(EndReason::failed("the far end did not refresh the session"));
            }
            Some(Due::Expiry(at)) => (None, Some(at)),
            Some(Due::Refresh(at)) => (Some(at), None),
            None => (None, None),
        };

        self.retry.take_if(|retry| now >= *retry);
        let is_free = self.leg.is_confirmed() && self.asking.is_none() && self.offered.is_none();
        if let Some(agreed) = agreed.filter(|_| is_free) {
            let is_due =
                agreed.is_held_here != self.wants_hold || refresh.is_some_and(|at| now >= at);
            if is_due && self.retry.is_none() {
                let offer = self.describe(None);
                self.ask(Method::Invite, Some((sdp::content_type(), offer)));
            } else if agreed.remote.keys.is_none()
                && let Some(code) = self.media.keys.pop_front()
            {
                let kind = Header::ContentType("application/dtmf-relay".into());
                self.ask(Method::Info, Some((kind, info_with_key(code))));
            } else if now >= limit {
                self.ask(Method::Options, None);
            }
        }
        let limit = if now < limit { limit } else { now + media_timeout };
        let others = [deserted, self.retry, expiry, refresh.filter(|at| now < *at)];
        Ok(others.into_iter().flatten().fold(limit, Instant::min))
    }

    fn ask(&mut self, method: Method, content: Option<(Header, Vec<u8>)>) {
        self.asking = Some(method);
        self.leg.request(method, content);
    }
}
