use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use tympan_engine::{AddError, BoxedEndpoint, Engine};

use super::SECOND;
use crate::{InvalidName, RoomError, Rooms, check_name};

const IDLE: Duration = Duration::from_secs(20);

fn rooms() -> Rooms {
    Rooms::builder().idle_timeout(IDLE).build()
}

fn names(rooms: &Rooms) -> Vec<String> {
    rooms.list().iter().map(|room| room.name().to_owned()).collect()
}

/// Adds an endpoint that needs `time` to finish when told to stop, and tells whether it has.
fn join(engine: &Engine, time: Duration) -> Arc<AtomicBool> {
    let finished = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&finished);
    let endpoint = BoxedEndpoint::from_fn(async move |mut room| {
        while room.next_event().await.is_some() {}
        sleep(time).await;
        flag.store(true, Ordering::Relaxed);
        Ok(())
    });
    engine.add_endpoint("guest", endpoint).unwrap();
    finished
}

#[test]
fn names_are_safe_in_paths_and_urls() {
    for name in ["a", "7", "Team_stand-up", &"x".repeat(64)] {
        assert_eq!(check_name(name), Ok(()), "{name}");
    }
    assert_eq!(check_name(""), Err(InvalidName::Length(0)));
    assert_eq!(check_name(&"x".repeat(65)), Err(InvalidName::Length(65)));
    assert_eq!(check_name("-rf"), Err(InvalidName::Start('-')));
    for character in "./\\%?#:\"< \n\0é".chars() {
        assert_eq!(check_name(&format!("a{character}")), Err(InvalidName::Character(character)));
    }
}

#[tokio::test]
async fn every_way_in_checks_the_name() {
    let rooms = rooms();
    let invalid = RoomError::InvalidName(InvalidName::Character('.'));
    assert_eq!(rooms.get("..").unwrap_err(), invalid);
    assert_eq!(rooms.create("..").await.unwrap_err(), invalid);
    assert_eq!(rooms.get_or_create("..").await.unwrap_err(), invalid);
    assert_eq!(rooms.stop("..").await.unwrap_err(), invalid);
    assert!(rooms.list().is_empty());
}

#[tokio::test]
async fn a_name_leads_to_one_room() {
    let rooms = rooms();
    assert_eq!(rooms.get("b").unwrap_err(), RoomError::NotFound("b".into()));
    join(rooms.get_or_create("b").await.unwrap().engine(), SECOND);
    assert_eq!(rooms.clone().get("b").unwrap().engine().endpoints().len(), 1);
    assert_eq!(rooms.get_or_create("b").await.unwrap().engine().endpoints().len(), 1);
    assert_eq!(rooms.create("b").await.unwrap_err(), RoomError::Duplicate("b".into()));
    assert!(rooms.create("a").await.unwrap().engine().endpoints().is_empty());
    assert_eq!(names(&rooms), ["a", "b"]);
}

#[tokio::test]
async fn rooms_can_be_kept_from_appearing() {
    let rooms = Rooms::builder().create_on_first_use(false).build();
    assert_eq!(rooms.get_or_create("a").await.unwrap_err(), RoomError::NotFound("a".into()));
    rooms.create("a").await.unwrap();
    rooms.get_or_create("a").await.unwrap();
}

#[tokio::test]
async fn the_limit_refuses_only_new_rooms() {
    let rooms = Rooms::builder().max_rooms(1).build();
    rooms.create("a").await.unwrap();
    assert_eq!(rooms.create("b").await.unwrap_err(), RoomError::TooMany(1));
    assert_eq!(rooms.get_or_create("b").await.unwrap_err(), RoomError::TooMany(1));
    rooms.get_or_create("a").await.unwrap();
    rooms.stop("a").await.unwrap();
    rooms.get_or_create("b").await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn only_empty_rooms_that_appeared_close_by_themselves() {
    let rooms = rooms();
    rooms.create("created").await.unwrap();
    let empty = rooms.get_or_create("empty").await.unwrap().engine().clone();
    let busy = rooms.get_or_create("busy").await.unwrap().engine().clone();
    join(&busy, SECOND);
    sleep(IDLE * 2).await;
    assert_eq!(names(&rooms), ["busy", "created"]);
    let latecomer = BoxedEndpoint::from_fn(async |_| Ok(()));
    assert!(matches!(empty.add_endpoint("late", latecomer), Err(AddError::ShutDown)));

    busy.remove_endpoint("guest").unwrap();
    sleep(IDLE - SECOND).await;
    assert_eq!(names(&rooms), ["busy", "created"]);
    sleep(IDLE).await;
    assert_eq!(names(&rooms), ["created"]);
}

#[tokio::test(start_paused = true)]
async fn a_room_that_was_looked_up_waits_for_the_join() {
    for seconds in 0..IDLE.as_secs() * 2 {
        let rooms = rooms();
        rooms.get_or_create("a").await.unwrap();
        sleep(Duration::from_secs(seconds)).await;
        let engine = rooms.get_or_create("a").await.unwrap().engine().clone();
        sleep(IDLE - SECOND).await;
        join(&engine, SECOND);
        sleep(IDLE * 2).await;
        assert_eq!(rooms.get("a").unwrap().engine().endpoints().len(), 1, "after {seconds} s");
    }
}

#[tokio::test(start_paused = true)]
async fn a_created_room_does_not_inherit_the_idleness_of_its_name() {
    let rooms = rooms();
    rooms.get_or_create("a").await.unwrap();
    rooms.stop("a").await.unwrap();
    rooms.create("a").await.unwrap();
    sleep(IDLE * 2).await;
    assert_eq!(names(&rooms), ["a"]);
}

#[tokio::test(start_paused = true)]
async fn stopping_waits_for_endpoints_and_leaves_other_rooms_alone() {
    let rooms = rooms();
    let finished = join(rooms.create("a").await.unwrap().engine(), SECOND);
    join(rooms.create("b").await.unwrap().engine(), SECOND);
    rooms.stop("a").await.unwrap();
    assert!(finished.load(Ordering::Relaxed));
    assert_eq!(rooms.stop("a").await, Err(RoomError::NotFound("a".into())));
    assert_eq!(rooms.get("b").unwrap().engine().endpoints().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn shutdown_gives_all_rooms_one_grace_period() {
    let rooms = Rooms::builder().stop_timeout(SECOND * 5).build();
    for name in ["a", "b", "stuck"] {
        rooms.create(name).await.unwrap();
    }
    let finished = [("a", 4), ("b", 4), ("stuck", 60)]
        .map(|(name, seconds)| join(rooms.get(name).unwrap().engine(), SECOND * seconds));
    let start = Instant::now();
    rooms.shutdown().await;
    assert_eq!(start.elapsed(), SECOND * 5);
    assert_eq!(finished.map(|flag| flag.load(Ordering::Relaxed)), [true, true, false]);
    assert_eq!(rooms.get_or_create("a").await.unwrap_err(), RoomError::ShutDown);
}

#[tokio::test(start_paused = true)]
async fn shutdown_waits_for_a_room_that_was_already_stopping() {
    let rooms = rooms();
    let finished = join(rooms.create("a").await.unwrap().engine(), SECOND * 3);
    timeout(SECOND, rooms.stop("a")).await.unwrap_err();
    rooms.shutdown().await;
    assert!(finished.load(Ordering::Relaxed));
}

#[tokio::test(start_paused = true)]
async fn a_service_is_in_every_room_and_keeps_none_open() {
    let service = || {
        BoxedEndpoint::from_fn(async |mut room| {
            room.stopped().await;
            Ok(())
        })
    };
    let rooms = Rooms::builder().idle_timeout(IDLE).service("converter", service).build();
    let idle = rooms.get_or_create("idle").await.unwrap().engine().clone();
    let busy = rooms.get_or_create("busy").await.unwrap().engine().clone();
    assert!(
        [&idle, &busy].iter().all(|room| room.endpoint::<BoxedEndpoint>("converter").is_some())
    );
    join(&busy, SECOND);
    sleep(IDLE * 2).await;
    assert_eq!(names(&rooms), ["busy"]);
}
