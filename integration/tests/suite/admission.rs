//! WHIP and WHEP under an application's hooks.

use reqwest::StatusCode;
use serde_json::json;
use tokio::sync::mpsc;
use tympan::rooms::{Applicant, Hooks, Peer, Purpose, Refusal, Rights, Room, Rooms};
use tympan::testing::Probe;
use tympan::webrtc::{self, Transport, Whep, Whip};
use tympan::{Codec, Engine, Kind};
use tympan_integration::rtc::{Client, Clip, Offer};
use tympan_integration::{App, http, real_time, wait_until, within};

/// Names peers by their purpose, keeps the publisher backstage, and tells who has left.
struct Theatre(mpsc::Sender<String>);

impl Hooks for Theatre {
    type State = ();

    async fn on_join(&self, _: &Room, (): &(), who: &mut Applicant) -> Result<(), Refusal> {
        who.set_peer(if who.purpose() == Purpose::Publish { "actor" } else { "viewer" });
        who.set_metadata(json!({ "ticket": who.credentials() }));
        who.set_rights(match who.credentials() {
            Some("forged") => return Err(Refusal::unauthorized("that ticket is forged")),
            Some("banned") => return Err(Refusal::forbidden("you are banned")),
            Some("lobby") => Rights::all().publish(false).subscribe(false),
            _ => Rights::all().audience(["director"]),
        });
        Ok(())
    }

    async fn on_leave(&self, _: &Room, (): &(), peer: &Peer) {
        _ = self.0.send(peer.id().to_string()).await;
    }
}

struct Site {
    app: App,
    room: Room,
    departures: mpsc::Receiver<String>,
}

impl Site {
    async fn new() -> Self {
        let (sender, departures) = mpsc::channel(16);
        let rooms = Rooms::builder().hooks(Theatre(sender)).build();
        rooms.create("r").await.unwrap();
        let room = rooms.get("r").unwrap();
        let routes = webrtc::router(rooms, Transport::bind(([127, 0, 0, 1], 0)).unwrap());
        Self { app: App::serve(routes).await, room, departures }
    }

    async fn sees_off(&mut self, peer: &str) {
        assert_eq!(within("the leave hook", self.departures.recv()).await.unwrap(), peer);
        let has_gone = async || self.room.engine().endpoints().iter().all(|each| each.id() != peer);
        wait_until("its endpoint to go", has_gone).await;
    }
}

fn offers() -> [String; 2] {
    [Offer::sending([Codec::Opus]).sdp(), Offer::receiving([Codec::Opus]).sdp()]
}

#[tokio::test]
async fn the_join_hook_judges_the_bearer_token_and_the_leave_hook_follows() {
    let mut site = Site::new().await;
    for ((path, peer), offer) in
        [("/r/whip", "actor"), ("/r/whep", "viewer")].into_iter().zip(offers())
    {
        let post = async |token| {
            let request = http().post(site.app.url(path)).header("content-type", "application/sdp");
            request.bearer_auth(token).body(offer.clone()).send().await.unwrap()
        };
        let created = post("valid").await;
        assert_eq!(created.status(), StatusCode::CREATED);
        for (token, status, reason) in [
            ("forged", 401, "that ticket is forged"),
            ("banned", 403, "you are banned"),
            ("lobby", 403, "you may not"),
            ("valid", 409, "already in use"),
        ] {
            let reply = post(token).await;
            assert_eq!(reply.status(), status);
            assert_eq!(reply.headers().contains_key("www-authenticate"), status == 401);
            assert_eq!(reply.headers()["access-control-allow-origin"], "*");
            assert!(reply.text().await.unwrap().contains(reason), "{reason}");
        }
        let [endpoint] = &site.room.engine().endpoints()[..] else {
            panic!("{:?}", site.room.engine())
        };
        assert_eq!(
            (endpoint.id().as_str(), endpoint.metadata()),
            (peer, &json!({ "ticket": "valid" }))
        );

        let session = site.app.url(created.headers()["location"].to_str().unwrap());
        assert_eq!(http().delete(session).send().await.unwrap().status(), StatusCode::OK);
        site.sees_off(peer).await;
    }
}

#[tokio::test]
async fn a_publisher_goes_on_stage_and_back_and_sessions_end_with_their_rights() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::Vp8).await);
    let mut site = Site::new().await;
    let (director, recorder) = (Probe::new(), Probe::new());
    site.room.engine().add_endpoint("director", director.clone()).unwrap();
    site.room.engine().add_endpoint("recorder", recorder.clone()).unwrap();
    let viewer = Client::view(&site.app.url("/r/whep")).await;
    let actor = Client::publish(&site.app.url("/r/whip"), [clip.track()]).await;
    within("the rehearsal", director.wait_for(|reading| reading.frames() >= 10)).await;
    assert_eq!((viewer.log().frames.len(), recorder.readings().len()), (0, 0));

    site.room.set_rights("actor", Rights::all()).unwrap();
    clip.assert_decodes(&viewer.plays(&clip, 10).await).await;

    site.room.set_rights("actor", Rights::all().stream_audience("actor", ["viewer"])).unwrap();
    within("the recording to end", recorder.ended(Kind::Video)).await;
    viewer.plays(&clip, 10).await;
    assert_eq!(recorder.readings().len(), 1);

    site.room.set_rights("viewer", Rights::all().subscribe(false)).unwrap();
    site.sees_off("viewer").await;
    viewer.until("a goodbye", |log| log.closed).await;
    site.room.set_rights("actor", Rights::all().publish(false)).unwrap();
    site.sees_off("actor").await;
    actor.until("a goodbye", |log| log.closed).await;
    assert_eq!(site.room.engine().tracks(), []);
}

#[tokio::test]
async fn the_endpoints_need_no_rooms() {
    let (engine, transport) = (Engine::new(), Transport::bind(([127, 0, 0, 1], 0)).unwrap());
    let [sending, receiving] = offers();
    let (whip, answer) = Whip::new(&transport, &sending).unwrap();
    engine.add_endpoint("in", whip).unwrap();
    assert!(answer.await.unwrap().contains("a=recvonly"));
    let (whep, answer) = Whep::new(&transport, &receiving).unwrap();
    engine.add_endpoint("out", whep).unwrap();
    assert!(answer.await.unwrap().contains("a=sendonly"));
    assert_eq!((engine.endpoints().len(), engine.tracks().len()), (2, 1));
}

#[tokio::test]
async fn the_application_hears_of_a_track_that_a_viewer_cannot_play() {
    let (engine, transport) = (Engine::new(), Transport::bind(([127, 0, 0, 1], 0)).unwrap());
    let sending = Offer::sending([Codec::Vp8, Codec::Opus]).sdp();
    let (whip, answer) = Whip::new(&transport, &sending).unwrap();
    engine.add_endpoint("in", whip).unwrap();
    answer.await.unwrap();
    let receiving = Offer::receiving([Codec::H264, Codec::Opus]).sdp();
    let (whep, answer) = Whep::new(&transport, &receiving).unwrap();
    let mut viewer = engine.add_endpoint("out", whep).unwrap();
    answer.await.unwrap();
    let notice = within("a notice", viewer.next_notice()).await;
    let Some(webrtc::Notice::LeftOut { reason, .. }) = notice else { panic!("{notice:?}") };
    assert!(reason.contains("VP8") && reason.contains("transcode"), "{reason}");
}
