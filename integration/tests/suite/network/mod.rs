//! Ways to the server: TCP, IPv6, a NAT and a TURN relay.

mod addresses;
mod relay;
mod tcp;

use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use serde_json::Value;
use str0m::ice::{StunMessage, TransId};
use tympan::rooms::Rooms;
use tympan::webrtc::{self, Transport, TransportBuilder};
use tympan_integration::rtc::{Offer, Session, attribute};
use tympan_integration::{App, Page};

/// The routes, served from this process.
struct Site {
    app: App,
    rooms: Rooms,
    port: SocketAddr,
}

fn transport() -> TransportBuilder {
    Transport::builder().ip(Ipv4Addr::LOCALHOST).port(0).threads(2)
}

impl Site {
    async fn new(transport: TransportBuilder) -> Self {
        let transport = transport.bind().unwrap();
        let (rooms, port) = (Rooms::new(), transport.local_addr());
        let routes = Router::new().nest("/rooms", webrtc::router(rooms.clone(), transport));
        Self { app: App::serve(routes).await, rooms, port }
    }

    fn url(&self, door: &str) -> String {
        self.app.url(&format!("/rooms/r/{door}"))
    }

    async fn caller(&self) -> Caller {
        let offer = Offer::receiving_anything().sdp();
        let session = Session::create(&self.url("whep"), &offer).await;
        let [ours, theirs] =
            [&offer, &session.answer].map(|sdp| attribute(sdp, "ice-ufrag").unwrap());
        let password = attribute(&session.answer, "ice-pwd").unwrap().to_owned();
        Caller { username: format!("{theirs}:{ours}"), password, session }
    }
}

/// A viewer that gets no further than ICE checks.
#[derive(Clone)]
struct Caller {
    session: Session,
    username: String,
    password: String,
}

impl Caller {
    fn check(&self) -> Vec<u8> {
        let request =
            StunMessage::binding_request(&self.username, TransId::new(), true, 1, 1, false);
        let hmac = str0m::crypto::from_feature_flags().sha1_hmac_provider;
        let (password, mut bytes) = (Some(self.password.as_bytes()), vec![0; 1_000]);
        let length = request.to_bytes(password, &mut bytes, |key, data| hmac.sha1_hmac(key, data));
        bytes.truncate(length.unwrap());
        bytes
    }

    /// The answer's candidates in their order, such as `udp 127.0.0.1`.
    fn candidates(&self, port: u16) -> Vec<String> {
        let lines = self.session.answer.lines().filter(|line| line.starts_with("a=candidate:"));
        let candidates = lines.map(|line| {
            let words: Vec<_> = line.split(' ').collect();
            assert_eq!(words[5], port.to_string(), "{line}");
            assert_eq!(words[2] == "tcp", line.contains(" tcptype passive"), "{line}");
            format!("{} {}", words[2], words[4])
        });
        candidates.collect()
    }
}

/// Where a successful reply to a check says that the check came from.
fn mapped_address(reply: &[u8]) -> SocketAddr {
    let reply = StunMessage::parse(reply).unwrap();
    assert!(reply.is_successful_binding_response(), "{reply:?}");
    reply.mapped_address().unwrap()
}

/// The statistics of the page's own candidate and the server's, in the pair that carries its media.
async fn selected_pair(page: &Page) -> [Value; 2] {
    let script = "probe.session.connection.getStats().then((stats) => {
        const transport = [...stats.values()].find((entry) => entry.type === 'transport');
        const pair = stats.get(transport.selectedCandidatePairId);
        return [stats.get(pair.localCandidateId), stats.get(pair.remoteCandidateId)];
    })";
    page.eval(script).await
}
