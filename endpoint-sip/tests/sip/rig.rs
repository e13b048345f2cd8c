//! A gateway, a room and a phone.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use tympan_endpoint_sip::{Call, EndReason, Gateway, GatewayBuilder, IncomingCall, Notice};
use tympan_engine::testing::Probe;
use tympan_engine::{Engine, Handle};
use tympan_rtp::G711;

use crate::phone::{Phone, Rtp};

pub(crate) async fn within<T>(what: &str, future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(Duration::from_secs(60), future).await;
    outcome.unwrap_or_else(|_| panic!("timed out waiting for {what}"))
}

pub(crate) fn settings() -> GatewayBuilder {
    Gateway::builder().listen((Ipv4Addr::LOCALHOST, 0)).allow("127.0.0.1").unwrap()
}

pub(crate) async fn next_event(call: &mut Handle<Call>) -> Notice {
    within("an event", call.next_notice()).await.expect("another event")
}

pub(crate) async fn ending(call: &mut Handle<Call>) -> EndReason {
    loop {
        if let Notice::Ended(reason) = next_event(call).await {
            return reason;
        }
    }
}

pub(crate) async fn failure(call: &mut Handle<Call>) -> String {
    match ending(call).await {
        EndReason::Failed(cause) => cause,
        other => panic!("expected a failure, and got {other}"),
    }
}

pub(crate) struct Rig {
    pub(crate) gateway: Gateway,
    pub(crate) room: Engine,
    pub(crate) probe: Probe,
    pub(crate) phone: Phone,
}

impl Rig {
    pub(crate) async fn new() -> Self {
        Self::with(settings()).await
    }

    pub(crate) async fn with(settings: GatewayBuilder) -> Self {
        let (gateway, room, probe) = (settings.bind().await.unwrap(), Engine::new(), Probe::new());
        room.add_endpoint("probe", probe.clone()).unwrap();
        Self { phone: Phone::new(gateway.local_addr()).await, gateway, room, probe }
    }

    pub(crate) async fn other_phone(&self) -> Phone {
        Phone::new(self.gateway.local_addr()).await
    }

    pub(crate) async fn next_call(&self) -> IncomingCall {
        within("a call", self.gateway.next_call()).await.unwrap()
    }

    pub(crate) fn dial(&self) -> Handle<Call> {
        self.add(self.gateway.dial(&self.phone.uri()).unwrap())
    }

    pub(crate) fn add(&self, call: Call) -> Handle<Call> {
        self.room.add_endpoint(format!("call-{}", fastrand::u64(..)), call).unwrap()
    }

    /// The phone calls in and is answered. Returns where its media is to go.
    pub(crate) async fn connect(&mut self) -> (Handle<Call>, SocketAddr) {
        self.connect_with(&self.phone.sdp("sendrecv"), |call| call).await
    }

    pub(crate) async fn connect_with(
        &mut self,
        sdp: &str,
        options: impl FnOnce(Call) -> Call,
    ) -> (Handle<Call>, SocketAddr) {
        self.phone.request("INVITE", sdp).await;
        let mut call = self.add(options(self.next_call().await.accept()));
        let media = self.phone.acknowledge("200", "").await.media();
        assert_eq!(next_event(&mut call).await, Notice::Answered);
        (call, media)
    }

    /// Waits until the room has audio of this μ-law code, and returns all the codes that it has
    /// had.
    pub(crate) async fn room_hears(&self, code: u8) -> Vec<u8> {
        let codes = |reading: &tympan_engine::testing::Reading| {
            let samples = reading.packets().filter_map(|packet| packet.payload.first_chunk());
            samples.map(|bytes| G711::MuLaw.encode(i16::from_be_bytes(*bytes))).collect::<Vec<_>>()
        };
        let reading = self.probe.wait_for(|reading| codes(reading).contains(&code));
        codes(&within("sound in the room", reading).await)
    }

    /// Waits until the phone gets audio whose loudest sample is `wanted`.
    pub(crate) async fn phone_hears(&self, wanted: impl Fn(u16) -> bool) {
        let peak = |packet: Rtp| {
            packet.payload.iter().map(|code| G711::MuLaw.decode(*code).unsigned_abs()).max()
        };
        let heard =
            async { while !peak(Rtp::receive(&self.phone.rtp).await).is_some_and(&wanted) {} };
        within("sound at the phone", heard).await;
    }
}
