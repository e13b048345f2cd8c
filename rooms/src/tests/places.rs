//! Who gets a place.

use tokio::time::sleep;

use super::SECOND;
use crate::Purpose::{self, Call, Publish, Watch};
use crate::{Applicant, Hooks, Join, JoinError, Member, Refusal, RoomSettings, Rooms};

/// Credentials such as `ann:1` have the subject `ann`.
struct Subjects;

impl Hooks for Subjects {
    type State = ();

    async fn on_knock(&self, _: &str, who: &mut Applicant) -> Result<(), Refusal> {
        if let Some((subject, _)) = who.credentials().and_then(|it| it.split_once(':')) {
            who.set_subject(subject.to_owned());
        }
        Ok(())
    }
}

async fn enter(rooms: &Rooms, purpose: Purpose, token: &str) -> Result<Member, JoinError> {
    rooms.join("r", Join::new(purpose).credentials(token).half_open()).await
}

async fn fill(rooms: &Rooms, purpose: Purpose, token: &str) -> (Vec<Member>, JoinError) {
    let mut members = Vec::new();
    loop {
        match enter(rooms, purpose, token).await {
            Ok(member) => members.push(member),
            Err(error) => return (members, error),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn sessions_are_limited_for_a_subject_over_all_its_tokens_and_for_a_shared_token() {
    let rooms = Rooms::builder().hooks(Subjects).max_sessions_per_token(20).build();
    let (mut anns, refusal) = fill(&rooms, Watch, "ann:1").await;
    assert_eq!((anns.len(), refusal), (16, JoinError::TooManySessions(16)));
    assert!(
        enter(&rooms, Watch, "ann:2").await.is_err() && enter(&rooms, Watch, "bob:1").await.is_ok()
    );
    anns.pop();
    assert!(enter(&rooms, Watch, "ann:2").await.is_ok());
    assert_eq!(fill(&rooms, Watch, "link").await.1, JoinError::TooManySessions(20));
}

#[tokio::test(start_paused = true)]
async fn half_open_sessions_of_one_token_give_way_to_others_and_connected_ones_do_not() {
    let rooms = Rooms::new();
    let room = rooms.create_with("r", RoomSettings::new().max_peers(6)).await.unwrap();
    let (greedy, refusal) = fill(&rooms, Watch, "greedy").await;
    assert_eq!((greedy.len(), refusal), (6, JoinError::Full(6)));
    greedy[2..].iter().for_each(Member::mark_connected);
    let (others, _) = fill(&rooms, Watch, "other").await;
    assert_eq!((others.len(), room.peers().len()), (2, 6));
    let displaced =
        Vec::from_iter(greedy.iter().map(|it| it.dismissal() == Some(crate::Dismissal::Displaced)));
    assert_eq!(displaced, [true, true, false, false, false, false]);
}

#[tokio::test(start_paused = true)]
async fn the_newest_viewer_gives_way_to_a_publisher_and_never_the_reverse() {
    let rooms = Rooms::new();
    rooms.create_with("r", RoomSettings::new().max_peers(2)).await.unwrap();
    let (mut viewers, _) = fill(&rooms, Watch, "link").await;
    viewers.iter().for_each(Member::mark_connected);
    let _host = enter(&rooms, Publish, "hosts").await.unwrap();
    assert!(viewers[1].next().await.is_none() && viewers[0].dismissal().is_none());
    let _guest = enter(&rooms, Call, "hosts").await.unwrap();
    assert_eq!(enter(&rooms, Watch, "other").await.unwrap_err(), JoinError::Full(2));
}

#[tokio::test(start_paused = true)]
async fn a_rooms_cap_and_lifetime_change_while_it_is_open() {
    let rooms = Rooms::builder().idle_timeout(SECOND).build();
    let viewer = enter(&rooms, Watch, "ann").await.unwrap();
    let room = rooms.get("r").unwrap();
    room.change_settings(RoomSettings::new().max_peers(0));
    assert_eq!(
        (enter(&rooms, Watch, "bob").await.unwrap_err(), room.peers().len()),
        (JoinError::Full(0), 1)
    );
    drop(viewer);
    sleep(60 * SECOND).await;
    assert!(rooms.contains("r"));
    room.change_settings(RoomSettings::new().close_when_empty(2 * SECOND));
    sleep(3 * SECOND).await;
    assert!(!rooms.contains("r"));
}
