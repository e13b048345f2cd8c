//! A str0m connection with its socket: what the test client and the benchmark have in common.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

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
    pub(super) offer: Offer,
    sections: Vec<(Kind, Mid)>,
    socket: Arc<Socket>,
    /// Where ICE believes the socket to be.
    candidate: SocketAddr,
    now: Instant,
    deadline: Instant,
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
        let theirs = SdpOffer::from_sdp_string(theirs).expect(theirs);
        let answer = rtc.sdp_api().accept_offer(theirs).expect("a usable offer").to_sdp_string();
        let (offer, sections) = (ours, Vec::new());
        (Self { rtc, session: (), offer, sections, socket, candidate, now, deadline: now }, answer)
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
        let (session, answer) = exchange(&sdp).await;
        accept(&mut rtc, pending, &answer);
        let now = Instant::now();
        Self { rtc, session, offer, sections, socket, candidate, now, deadline: now }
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

    /// Waits for a datagram, for the connection's next timer, or until `wake`.
    pub fn ready(&self, wake: Option<Instant>) -> impl Future<Output = ()> + use<S> {
        let deadline = wake.map_or(self.deadline, |wake| wake.min(self.deadline));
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
            this.input(datagram);
            std::iter::from_fn(|| this.poll()).for_each(&mut handle);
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
                Output::Transmit(out) => {
                    if passes(&self.offer, &out.contents, out.destination) {
                        self.socket.send(&out.contents, out.destination);
                    }
                }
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

    pub(super) fn send(&self, bytes: &[u8], destination: SocketAddr) {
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

fn host(address: SocketAddr) -> Candidate {
    Candidate::host(address, "udp").expect("a host candidate")
}

fn accept(rtc: &mut Rtc, pending: SdpPendingOffer, sdp: &str) {
    let answer = SdpAnswer::from_sdp_string(sdp).unwrap_or_else(|error| panic!("{error}: {sdp}"));
    rtc.sdp_api().accept_answer(pending, answer).unwrap_or_else(|error| panic!("{error}: {sdp}"));
}
