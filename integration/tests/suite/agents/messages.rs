//! Messages from the application, from agents and from endpoints.

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use tympan::Engine;
use tympan::rooms::{Body, Join, Messenger, Purpose, Recipients, Rooms, SendError, Update};
use tympan::testing::join;
use tympan_integration::{Agent, EventStream, Server, Signaller};

#[tokio::test]
async fn the_application_sends_and_follows_messages() {
    let server = Server::open().await;
    let mut caller = Signaller::join(&server.url("/rooms/r/ws"), json!({ "peer": "ada" })).await;
    let mut agent = Agent::join(&server.url("/rooms/r/audio?peer=bot&name=Bot")).await;
    assert_eq!(caller.expect("peerJoined").await["metadata"]["name"], "Bot");
    let mut events = EventStream::open(&server, "/api/rooms/r/messages").await;
    let send = async |body: Value| server.api(Method::POST, "/rooms/r/messages", body).await.0;

    assert_eq!(send(json!({ "to": ["ada", "nobody"], "data": 0 })).await, StatusCode::NOT_FOUND);
    assert_eq!(send(json!({ "data": "x".repeat(20_000) })).await, StatusCode::BAD_REQUEST);
    assert_eq!(send(json!({ "to": ["ada"], "data": 1 })).await, StatusCode::NO_CONTENT);
    assert_eq!(send(json!({ "data": 2 })).await, StatusCode::NO_CONTENT);
    assert_eq!(
        agent.expect("message").await,
        json!({ "type": "message", "from": null, "data": 2 })
    );
    agent.send(json!({ "type": "message", "data": 3 })).await;
    for (from, to, data) in [(None, Some(["ada"]), 1), (None, None, 2), (Some("bot"), None, 3)] {
        assert_eq!(
            caller.expect("message").await,
            json!({ "type": "message", "from": from, "data": data })
        );
        let event = json!({ "type": "message", "from": from, "to": to, "data": data });
        assert_eq!(events.next().await, Some(event));
    }
    agent.leave().await;
    assert_eq!(caller.expect("peerLeft").await["peer"], "bot");
}

#[tokio::test]
async fn an_endpoint_exchanges_messages_without_being_a_peer() {
    let rooms = Rooms::new();
    let mut ada = rooms.join("r", Join::new(Purpose::Call).peer("ada")).await.unwrap();
    let room = rooms.get("r").unwrap();
    let mut bot = Messenger::new(&join(room.engine(), "bot").await).unwrap();
    room.send(Recipients::peers(["ada"]), json!("private")).unwrap();
    ada.send(Recipients::peers(["bot"]), json!("hello")).await.unwrap();
    let got = bot.next().await.unwrap();
    assert_eq!((got.from.as_ref().unwrap().as_str(), &got.data), ("ada", &json!("hello")));

    bot.send(Recipients::Others, json!("hi")).unwrap();
    ada.next().await.unwrap();
    let Some(Update::Message(answer)) = ada.next().await else { panic!("no answer") };
    assert_eq!((answer.from.unwrap().as_str(), answer.body), ("bot", Body::Data(json!("hi"))));
    assert_eq!(room.peers().len(), 1);

    let mut flood = (0..300).map(|_| room.send(Recipients::peers(["bot"]), Value::Null));
    assert_eq!(flood.find(Result::is_err), Some(Err(SendError::Backlog(vec!["bot".into()]))));
    drop(bot);
    assert_eq!(
        room.send(Recipients::peers(["bot"]), Value::Null),
        Err(SendError::NoSuchPeer("bot".into()))
    );
    assert!(Messenger::new(&join(&Engine::new(), "alone").await).is_err());
}
