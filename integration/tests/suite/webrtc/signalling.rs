//! The HTTP rules that WHIP and WHEP share.

use axum::Router;
use reqwest::{Method, Response, StatusCode};
use tympan::Codec;
use tympan::rooms::Rooms;
use tympan::webrtc::{self, IceServer};
use tympan_integration::rtc::{Offer, Session, attribute, post_offer};
use tympan_integration::{App, http, wait_until};

use super::{Call, PREFIX, Room, transport};

const ORIGIN: &str = "http://localhost:3000";
const PASSWORD: &str = "0123456789abcdefghijklmn";

fn header(reply: &Response, name: &str) -> String {
    let values = reply.headers().get_all(name).iter().map(|value| value.to_str().unwrap());
    values.collect::<Vec<_>>().join(", ")
}

#[track_caller]
fn assert_lists(reply: &Response, name: &str, wanted: &[&str]) {
    let list = header(reply, name);
    for item in wanted {
        assert!(
            list.split(',').any(|each| each.trim().eq_ignore_ascii_case(item)),
            "{name}: {list}"
        );
    }
}

/// A fragment that keeps the credentials of `offer`.
fn trickle(session: &Session, offer: &str, attributes: &[&str]) -> String {
    let [ufrag, password] = ["ice-ufrag", "ice-pwd"].map(|name| attribute(offer, name).unwrap());
    session.fragment(ufrag, password, attributes)
}

#[tokio::test]
async fn an_offer_without_candidates_gets_an_answer_with_the_servers() {
    let room = Room::for_signalling(transport()).await;
    for ((url, offer), direction) in room.doors().into_iter().zip(["a=recvonly", "a=sendonly"]) {
        let reply = post_offer(url, offer).await;
        assert_eq!(reply.status(), StatusCode::CREATED);
        assert_eq!(header(&reply, "content-type"), "application/sdp");
        let etag = header(&reply, "etag");
        assert!(
            etag.len() > 2 && etag.starts_with('"') && etag.ends_with('"'),
            "not strong: {etag}"
        );

        let answer = reply.text().await.unwrap();
        assert!(answer.starts_with("v=0") && answer.len() < 8 << 10, "{answer}");
        assert_eq!(answer.lines().filter(|line| *line == direction).count(), 2, "{answer}");
        assert_eq!(attribute(&answer, "group").unwrap().split(' ').count(), 3, "{answer}");
        let candidate = format!(" {} {} typ host", room.rtc_address.ip(), room.rtc_address.port());
        assert!(attribute(&answer, "candidate").unwrap().contains(&candidate), "{answer}");
    }
}

#[tokio::test]
async fn a_location_is_a_whole_path_under_any_prefix_and_cannot_be_guessed() {
    let routes = webrtc::router(Rooms::new(), transport().bind().unwrap());
    let tenants = Router::new().nest("/{tenant}/live", routes.clone());
    let app = Router::new().nest(PREFIX, routes.clone()).nest("/tenants", tenants).merge(routes);
    let app = App::serve(app).await;

    let mut ids = Vec::new();
    for prefix in ["", PREFIX, "/tenants/a%20b/live"] {
        for (door, offer) in
            [("whip", Offer::sending([Codec::Opus])), ("whep", Offer::receiving([Codec::Opus]))]
        {
            let reply =
                post_offer(&app.url(&format!("{prefix}/r/{door}?key=1")), offer.sdp()).await;
            let location = header(&reply, "location");
            assert!(location.starts_with(&format!("{prefix}/r/")), "{reply:?}");
            assert!(!location.contains('?'), "{location}");
            ids.push(location.rsplit('/').next().unwrap().to_owned());
            assert_eq!(
                http().delete(app.url(&location)).send().await.unwrap().status(),
                StatusCode::OK
            );
        }
    }
    for pair in ids.windows(2) {
        let differences = pair[0].bytes().zip(pair[1].bytes()).filter(|(a, b)| a != b).count();
        assert!(differences >= 16, "{pair:?}");
    }
}

#[tokio::test]
async fn the_rooms_list_of_endpoints_gives_no_session_away() {
    let room = Room::for_signalling(transport()).await;
    for (url, offer) in room.doors() {
        let session = Session::create(url, &offer).await;
        let id = session.url.path().rsplit('/').next().unwrap();
        let listed = format!("{:?} {:?}", room.engine.endpoints(), room.engine.tracks());
        assert!(!listed.contains(id), "{listed}");
    }
}

#[tokio::test]
async fn a_get_is_answered_with_no_content() {
    let room = Room::for_signalling(transport()).await;
    for (url, offer) in room.doors() {
        let session = Session::create(url, &offer).await;
        for url in [url, session.url.as_str()] {
            let reply = http().get(url).send().await.unwrap();
            assert!(reply.status().is_success(), "{reply:?}");
            assert_eq!(reply.text().await.unwrap(), "");
        }
    }
}

#[tokio::test]
async fn a_delete_ends_the_session_whatever_its_if_match() {
    let room = Room::for_signalling(transport()).await;
    for (url, offer) in room.doors() {
        let session = Session::create(url, &offer).await;
        assert_eq!(room.engine.endpoints().len(), 1);
        let delete = http().delete(session.url.clone()).header("if-match", "\"stale\"");
        assert_eq!(delete.send().await.unwrap().status(), StatusCode::OK);

        let patch = session.patch(Some("*"), &trickle(&session, &offer, &[])).await;
        assert_eq!(
            [patch.status(), session.status().await, session.delete().await],
            [StatusCode::NOT_FOUND; 3]
        );
        wait_until("an empty room", async || room.engine.endpoints().is_empty()).await;
    }
}

#[tokio::test]
async fn a_session_is_not_found_through_another_room() {
    let room = Room::for_signalling(transport()).await;
    room.rooms.create("lobby").await.unwrap();
    for (url, offer) in room.doors() {
        let session = Session::create(url, &offer).await;
        let mut elsewhere = session.clone();
        elsewhere.url.set_path(&session.url.path().replace("/stage/", "/lobby/"));
        assert_eq!(elsewhere.delete().await, StatusCode::NOT_FOUND);
        assert!(session.status().await.is_success());
    }
}

#[tokio::test]
async fn trickled_candidates_get_an_empty_reply_even_if_they_are_unusable() {
    let room = Room::for_signalling(transport()).await;
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = socket.local_addr().unwrap().port();
    for (url, offer) in room.doors() {
        let session = Session::create(url, &offer).await;
        for line in [
            format!(
                "candidate:1 1 udp 2130706431 127.0.0.1 {port} typ host generation 0 network-id 1"
            ),
            format!("candidate:2 1 udp 2130706431 localhost {port} typ host"),
            format!("candidate:3 1 pigeon 2130706431 127.0.0.1 {port} typ host"),
            "end-of-candidates".to_owned(),
        ] {
            let reply =
                session.patch(session.etag.as_deref(), &trickle(&session, &offer, &[&line])).await;
            assert_eq!(reply.status(), StatusCode::NO_CONTENT, "{line}");
            assert_eq!(header(&reply, "etag"), "");
            assert_eq!(reply.text().await.unwrap(), "");
        }
    }
}

#[tokio::test]
async fn a_patch_needs_the_current_entity_tag_and_its_own_media_type() {
    let room = Room::for_signalling(transport()).await;
    for (url, offer) in room.doors() {
        let session = Session::create(url, &offer).await;
        let etag = session.etag.as_deref().unwrap();
        let fragment = trickle(&session, &offer, &["end-of-candidates"]);
        for (if_match, status) in [
            (None, StatusCode::PRECONDITION_REQUIRED),
            (Some("\"stale\""), StatusCode::PRECONDITION_FAILED),
            (Some(&format!("W/{etag}")), StatusCode::PRECONDITION_FAILED),
            (Some(&format!("\"stale\", {etag}")), StatusCode::NO_CONTENT),
        ] {
            assert_eq!(session.patch(if_match, &fragment).await.status(), status, "{if_match:?}");
        }
        let patch = http().patch(session.url.clone()).header("if-match", etag).body(fragment);
        let reply = patch.header("content-type", "text/plain").send().await.unwrap();
        assert_eq!(reply.status(), StatusCode::UNSUPPORTED_MEDIA_TYPE);
    }
}

#[tokio::test]
async fn an_ice_restart_gives_new_credentials_and_a_new_entity_tag() {
    let room = Room::for_signalling(transport()).await;
    for (url, offer) in room.doors() {
        let session = Session::create(url, &offer).await;
        let (mut old_etag, mut old) = (session.etag.clone().unwrap(), session.answer.clone());
        for (wildcard, ufrag) in [("*", "bare"), ("\"*\"", "quoted")] {
            let fragment = session.fragment(ufrag, &format!("{ufrag}{PASSWORD}"), &[]);
            let reply = session.patch(Some(wildcard), &fragment).await;
            assert_eq!(reply.status(), StatusCode::OK);
            assert_eq!(header(&reply, "content-type"), "application/trickle-ice-sdpfrag");
            let (etag, new) = (header(&reply, "etag"), reply.text().await.unwrap());
            for name in ["ice-ufrag", "ice-pwd"] {
                assert_ne!(attribute(&new, name).unwrap(), attribute(&old, name).unwrap());
            }
            assert_eq!(attribute(&new, "mid"), attribute(&old, "mid"));
            let port = format!(" {} typ host", room.rtc_address.port());
            assert!(attribute(&new, "candidate").unwrap().contains(&port), "{new}");

            // With the same credentials again, it is no restart but a trickle.
            let stale = session.patch(Some(&old_etag), &fragment).await;
            assert_eq!(stale.status(), StatusCode::PRECONDITION_FAILED);
            assert_eq!(
                session.patch(Some(&etag), &fragment).await.status(),
                StatusCode::NO_CONTENT
            );
            (old_etag, old) = (etag, new);
        }
    }
}

#[tokio::test]
async fn a_failed_ice_restart_leaves_the_session_as_it_was() {
    let call = Call::start().await;
    for session in [call.publisher.session(), call.viewer.session()] {
        for fragment in
            ["not a fragment", "a=ice-ufrag:alone\r\n", "a=ice-ufrag:\r\na=ice-pwd:\r\n"]
        {
            let reply = session.patch(Some("*"), fragment).await;
            assert!(reply.status().is_client_error(), "{fragment:?}: {reply:?}");
            assert_ne!(reply.text().await.unwrap(), "");
        }
        let reply = session.patch(session.etag.as_deref(), "not a fragment").await;
        assert_ne!(reply.status(), StatusCode::PRECONDITION_FAILED, "the entity tag has changed");
    }
    call.goes_on().await;
}

#[tokio::test]
async fn a_page_of_another_origin_may_use_the_routes() {
    let room = Room::for_signalling(transport()).await;
    let allows_origin = |reply: &Response| {
        assert!(
            ["*", ORIGIN].contains(&&*header(reply, "access-control-allow-origin")),
            "{reply:?}"
        );
    };
    let preflight = async |url: &str, method: &str| {
        let request = http().request(Method::OPTIONS, url).header("origin", ORIGIN);
        let request = request.header("access-control-request-method", method);
        let request =
            request.header("access-control-request-headers", "authorization,content-type,if-match");
        let reply = request.send().await.unwrap();
        assert!(reply.status().is_success(), "{reply:?}");
        allows_origin(&reply);
        assert_lists(&reply, "access-control-allow-methods", &[method]);
        assert_lists(
            &reply,
            "access-control-allow-headers",
            &["authorization", "content-type", "if-match"],
        );
        reply
    };
    for (url, offer) in room.doors() {
        assert_eq!(header(&preflight(url, "POST").await, "accept-post"), "application/sdp");

        let post = |sdp| {
            http()
                .post(url)
                .header("origin", ORIGIN)
                .header("content-type", "application/sdp")
                .body(sdp)
        };
        let created = post(offer).send().await.unwrap();
        allows_origin(&created);
        assert_lists(&created, "access-control-expose-headers", &["location", "etag", "link"]);
        allows_origin(&post("not an offer".into()).send().await.unwrap());

        let session = room.app.url(&header(&created, "location"));
        preflight(&session, "PATCH").await;
        preflight(&session, "DELETE").await;
        allows_origin(&http().delete(session).header("origin", ORIGIN).send().await.unwrap());
    }
}

#[tokio::test]
async fn ice_servers_are_named_in_links_but_not_to_a_preflight() {
    // Only named: no client is behind these offers to contact them.
    let turn = IceServer::new("turn:localhost?transport=tcp").credentials("ann", "a \"b\"");
    let room = Room::for_signalling(
        transport().ice_server(IceServer::new("stun:localhost")).ice_server(turn),
    )
    .await;
    let links = [
        r#"<stun:localhost>; rel="ice-server""#,
        r#"<turn:localhost?transport=tcp>; rel="ice-server"; username="ann"; credential="a \"b\"""#,
    ];
    for (url, offer) in room.doors() {
        assert_eq!(header(&post_offer(url, offer).await, "link"), links.join(", "));
        let preflight =
            http().request(Method::OPTIONS, url).header("access-control-request-method", "POST");
        assert_eq!(header(&preflight.send().await.unwrap(), "link"), "");
    }
}

#[tokio::test]
async fn a_room_appears_on_first_use_unless_the_application_forbids_it() {
    let (open, closed) = (Rooms::new(), Rooms::builder().create_on_first_use(false).build());
    let transport = transport().bind().unwrap();
    let app = Router::new()
        .nest("/open", webrtc::router(open.clone(), transport.clone()))
        .nest("/closed", webrtc::router(closed.clone(), transport));
    let app = App::serve(app).await;
    let offer = Offer::sending([Codec::Opus]).sdp();
    for (path, sdp, status) in [
        ("/open/first/whip", &*offer, StatusCode::CREATED),
        ("/open/refused/whip", "not an offer", StatusCode::BAD_REQUEST),
        ("/open/..%2Fup/whip", &offer, StatusCode::BAD_REQUEST),
        ("/closed/first/whip", &offer, StatusCode::NOT_FOUND),
    ] {
        assert_eq!(post_offer(&app.url(path), sdp.to_owned()).await.status(), status, "{path}");
    }
    assert_eq!(open.list().iter().map(|room| room.name()).collect::<Vec<_>>(), ["first"]);
    assert!(closed.list().is_empty());
}
