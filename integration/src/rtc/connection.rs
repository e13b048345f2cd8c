//! A str0m connection with its socket: what the test client and the benchmark have in common.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use str0m::change::{SdpAnswer, SdpOffer, SdpPendingOffer};
use str0m::ice::IceCreds;
use str0m::media::{Mid, Pt};
use str0m::net::{Protocol, Receive};
use str0m::{Candidate, Event, Input, Output, Rtc, RtcConfig};
use tympan::{Codec, Kind};

use super::offer::Offered;
use super::socket::Socket;
use super::{Datagram, Offer, Session, attribute};

/// A negotiated connection. After anything that is done to it, poll it until it has no event.
pub struct Connection<S = Session> {
    /// The protocol's state.
    pub rtc: Rtc,
    /// The session that the offer created.
    pub session: S,
    /// The server's first description.
    pub remote_sdp: String,
    pub(super) offer: Offer,
    sections: Vec<(Kind, Mid)>,
    socket: Arc<Socket>,
    /// Where ICE believes the socket to be.
    candidate: SocketAddr,
    now: Instant,
    deadline: Instant,
    faults: Option<Faults>,
}

/// Loss both ways, and a round trip that is spent on the way out.
struct Faults {
    loss: f64,
    round_trip: Duration,
    delayed: VecDeque<(Instant, Vec<u8>, SocketAddr)>,
}

/// An ICE restart that waits for the server's half.
pub(super) struct Restart {
    pub(super) fragment: String,
    pending: SdpPendingOffer,
    socket: Socket,
}

impl Connection<()> {
    /// Answers a server's offer with the codecs of `ours`.
    pub fn answering(ours: Offer, config: RtcConfig, theirs: &str) -> (Self, String) {
        let socket = Arc::new(Socket::bind());
        let (candidate, now) = (socket.address(), Instant::now());
        let mut rtc = ours.rtc(config, Some(host(candidate)));
        let remote_sdp = theirs.to_owned();
        let theirs = SdpOffer::from_sdp_string(theirs).expect(theirs);
        let answer = rtc.sdp_api().accept_offer(theirs).expect("a usable offer").to_sdp_string();
        let (offer, sections) = (ours, Vec::new());
        let (session, deadline, faults) = ((), now, None);
        (
            Self {
                rtc,
                session,
                remote_sdp,
                offer,
                sections,
                socket,
                candidate,
                now,
                deadline,
                faults,
            },
            answer,
        )
    }
}

impl<S> Connection<S> {
    /// Has `exchange` turn the offer into a session and its answer.
    pub async fn offering(
        offer: Offer,
        config: RtcConfig,
        exchange: impl AsyncFnOnce(&str) -> (S, String),
    ) -> Self {
        let socket = Arc::new(Socket::bind());
        let candidate = socket.address();
        let Offered { mut rtc, sdp, pending, sections } = offer.make(config, Some(host(candidate)));
        let (session, remote_sdp) = exchange(&sdp).await;
        accept(&mut rtc, pending, &remote_sdp);
        let now = Instant::now();
        let (deadline, faults) = (now, None);
        Self { rtc, session, remote_sdp, offer, sections, socket, candidate, now, deadline, faults }
    }

    /// The media section for this kind.
    pub fn mid(&self, kind: Kind) -> Mid {
        self.sections.iter().find(|(each, _)| *each == kind).expect("a kind that was offered").1
    }

    pub(super) fn kind(&self, mid: Mid) -> Kind {
        self.sections.iter().find(|(_, each)| *each == mid).expect("a mid that was offered").0
    }

    /// The payload type that was offered for `codec`.
    pub fn payload_type(&self, codec: Codec) -> Pt {
        self.offer.payload_type(codec)
    }

    /// The address of the socket.
    pub fn address(&self) -> SocketAddr {
        self.socket.address()
    }

    /// Has its socket take datagrams one at a time.
    pub fn disable_gro(&self) {
        self.socket.disable_gro();
    }

    /// Has [`turn`](Self::turn) lose this share of RTP and RTCP both ways, and delay what it sends.
    pub fn impair(&mut self, loss: f64, round_trip: Duration) {
        self.faults = Some(Faults { loss, round_trip, delayed: VecDeque::new() });
    }

    /// Waits for a datagram, for the connection's next timer, or until `wake`.
    pub fn ready(&self, wake: Option<Instant>) -> impl Future<Output = ()> + use<S> {
        let delayed = self.faults.as_ref().and_then(|faults| Some(faults.delayed.front()?.0));
        let deadline = wake.into_iter().chain(delayed).fold(self.deadline, Instant::min);
        let socket = Arc::clone(&self.socket);
        async move {
            _ = tokio::time::timeout_at(deadline.into(), socket.readable()).await;
            // Readiness alone never yields, and a busy socket must not starve other tasks.
            tokio::task::coop::consume_budget().await;
        }
    }

    /// Runs the timers and takes in a batch of datagrams, handing over the events.
    pub fn turn(&mut self, mut handle: impl FnMut(Event)) {
        // In this order the datagrams arrived in str0m's past, and it skips its timers for each.
        self.advance(Instant::now());
        std::iter::from_fn(|| self.poll()).for_each(&mut handle);
        self.receive(|this, datagram| {
            if !this.faults.as_ref().is_some_and(|faults| faults.loses(datagram.bytes)) {
                this.input(datagram);
                std::iter::from_fn(|| this.poll()).for_each(&mut handle);
            }
        });
        while let Some(faults) = &mut self.faults
            && let Some((_, bytes, to)) = faults.delayed.pop_front_if(|(at, ..)| *at <= self.now)
        {
            self.socket.send(&bytes, to);
        }
    }

    /// The same for ICE and DTLS alone. `take` gets SRTP, with its source and the time that it came.
    pub fn turn_without_media(&mut self, mut take: impl FnMut(SocketAddr, Instant, &[u8])) {
        if Instant::now() >= self.deadline {
            self.advance(Instant::now());
            while self.poll().is_some() {}
        }
        self.receive(|this, datagram| match datagram.bytes {
            [128..=191, 192..=223, ..] => {}
            [128..=191, ..] => take(datagram.source, datagram.arrived, datagram.bytes),
            _ => {
                this.input(datagram);
                while this.poll().is_some() {}
            }
        });
    }

    pub(super) fn receive(&mut self, mut take: impl FnMut(&mut Self, Datagram<&[u8]>)) {
        Arc::clone(&self.socket).receive(|datagram| take(self, datagram));
    }

    pub(super) fn input(&mut self, Datagram { source, arrived, bytes }: Datagram<&[u8]>) {
        let receive = Receive::new(Protocol::Udp, source, self.candidate, bytes);
        let input = Input::Receive(arrived, receive.expect("STUN, DTLS, RTP or RTCP"));
        self.rtc.handle_input(input).expect("a datagram that makes sense");
    }

    /// Runs the timers, and releases what has been written.
    pub fn advance(&mut self, now: Instant) {
        self.now = now;
        self.rtc.handle_input(Input::Timeout(now)).expect("time to pass");
    }

    /// Sends what there is to send, up to the next event.
    pub fn poll(&mut self) -> Option<Event> {
        self.poll_sending_if(|_, _, _| true)
    }

    pub(super) fn poll_sending_if(
        &mut self,
        mut passes: impl FnMut(&Offer, &[u8], SocketAddr) -> bool,
    ) -> Option<Event> {
        loop {
            match self.rtc.poll_output().expect("a working connection") {
                Output::Transmit(out) => match &mut self.faults {
                    _ if !passes(&self.offer, &out.contents, out.destination) => {}
                    None => self.socket.send(&out.contents, out.destination),
                    Some(faults) if faults.loses(&out.contents) => {}
                    Some(Faults { round_trip, delayed, .. }) => {
                        let due = self.now + *round_trip;
                        delayed.push_back((due, out.contents.into(), out.destination));
                    }
                },
                Output::Event(event) => return Some(event),
                // A timer would round this up to a millisecond, for each packet of a frame.
                Output::Timeout(deadline) if deadline <= self.now => self.advance(Instant::now()),
                Output::Timeout(deadline) => {
                    self.deadline = deadline;
                    return None;
                }
            }
        }
    }

    /// Sends a datagram from its socket.
    pub fn send(&self, bytes: &[u8], destination: SocketAddr) {
        self.socket.send(bytes, destination);
    }

    /// Moves to another port without ICE's knowledge, as when a NAT forgets a mapping.
    pub(super) fn change_port(&mut self) {
        self.socket = Arc::new(Socket::bind());
    }
}

impl Connection {
    /// Posts `offer` to a WHIP or WHEP address and takes the answer.
    pub async fn negotiate(url: &str, offer: Offer, config: RtcConfig) -> Self {
        let post = async |sdp: &str| {
            let session = Session::create(url, sdp).await;
            (session.clone(), session.answer)
        };
        Self::offering(offer, config, post).await
    }

    pub(super) fn begin_restart(&mut self) -> Restart {
        let socket = Socket::bind();
        let mut change = self.rtc.sdp_api();
        let IceCreds { ufrag, pass } = change.ice_restart(false);
        let (_, pending) = change.apply().expect("an offer");
        let candidate = host(socket.address()).to_sdp_string();
        Restart { fragment: self.session.fragment(&ufrag, &pass, &[&candidate]), pending, socket }
    }

    /// Goes on from the restart's port, with the credentials and candidates of the server's `reply`.
    pub(super) fn finish_restart(&mut self, restart: Restart, reply: &str) {
        let mut answer = self.session.answer.clone();
        for name in ["ice-ufrag", "ice-pwd"] {
            let line = |sdp| format!("a={name}:{}", attribute(sdp, name).expect(name));
            answer = answer.replace(&line(&self.session.answer), &line(reply));
        }
        let is_candidate = |line: &&str| line.starts_with("a=candidate:");
        let answer: String =
            answer.split_inclusive('\n').filter(|line| !is_candidate(line)).collect();
        accept(&mut self.rtc, restart.pending, &answer);
        for line in reply.lines().filter(is_candidate) {
            self.rtc.add_remote_candidate(Candidate::from_sdp_string(&line[2..]).expect(line));
        }
        self.session.answer = answer;
        self.candidate = restart.socket.address();
        self.socket = Arc::new(restart.socket);
        self.rtc.add_local_candidate(host(self.candidate));
    }
}

impl Faults {
    fn loses(&self, datagram: &[u8]) -> bool {
        datagram[0] >= 128 && fastrand::f64() < self.loss
    }
}

fn host(address: SocketAddr) -> Candidate {
    Candidate::host(address, "udp").expect("a host candidate")
}

fn accept(rtc: &mut Rtc, pending: SdpPendingOffer, sdp: &str) {
    let answer = SdpAnswer::from_sdp_string(sdp).unwrap_or_else(|error| panic!("{error}: {sdp}"));
    rtc.sdp_api().accept_answer(pending, answer).unwrap_or_else(|error| panic!("{error}: {sdp}"));
}
