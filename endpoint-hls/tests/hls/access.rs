//! Who may watch.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::Router;
use axum::http::{Request, StatusCode};
use tympan_endpoint_hls::{Access, Routes, router};
use tympan_engine::testing::Synthetic;
use tympan_rooms::{Applicant, Hooks, Refusal, Rights, Rooms};
use tympan_testkit::secs;

use super::site::Site;

struct Ticket {
    is_revoked: Arc<AtomicBool>,
}

impl Hooks for Ticket {
    type State = ();

    async fn on_knock(&self, _: &str, who: &mut Applicant) -> Result<(), Refusal> {
        match who.credentials() {
            Some("a/b c") if !self.is_revoked.load(Ordering::Relaxed) => {}
            Some("speaker") => who.set_rights(Rights::all().subscribe(false)),
            _ => return Err(Refusal::unauthorized("no ticket")),
        }
        Ok(())
    }
}

async fn site(is_revoked: Arc<AtomicBool>, routes: fn(Rooms) -> Router) -> Site {
    let rooms = Rooms::builder().hooks(Ticket { is_revoked }).build();
    let room = rooms.create("r").await.unwrap().engine().clone();
    room.add_endpoint("camera", Synthetic::new().video()).unwrap();
    Site { room, router: Router::new().nest("/live", routes(rooms)) }
}

#[tokio::test(start_paused = true)]
async fn the_knock_hook_guards_every_file_and_a_token_in_the_query_reaches_them() {
    let is_revoked = Arc::<AtomicBool>::default();
    let site = site(is_revoked.clone(), router).await;
    assert_eq!(site.get(Site::INDEX).await.status, StatusCode::UNAUTHORIZED);
    let speaker = Request::get("/live/r/hls/index.m3u8").header("authorization", "Bearer speaker");
    assert_eq!(site.send(speaker).await.status, StatusCode::FORBIDDEN);
    assert_eq!(site.room.endpoints().len(), 1, "a stranger starts nothing");

    let playlist = site.first_variant("index.m3u8?token=a%2Fb+c").await;
    assert!(playlist.starts_with("token/a%2Fb%20c/"), "{playlist}");
    let segment = site.listing(&playlist).await.segments[0].uri.clone();
    assert_eq!(site.get(&segment).await.status, StatusCode::UNAUTHORIZED);
    let segment = format!("token/a%2Fb%20c/{segment}");
    let caching =
        site.get(&segment).await.ok().headers["cache-control"].to_str().unwrap().to_owned();
    assert!(caching.starts_with("private") && !caching.contains("public"), "{caching}");

    is_revoked.store(true, Ordering::Relaxed);
    tokio::time::sleep(secs(5.0)).await;
    assert_eq!(site.get(&segment).await.status, StatusCode::UNAUTHORIZED);
}

#[tokio::test(start_paused = true)]
async fn a_hook_of_the_routers_own_takes_the_place_of_the_rooms() {
    let site = site(Arc::default(), |rooms| {
        let routes =
            Routes::new(rooms).authorize(async |viewer| match viewer.headers().get("cookie") {
                Some(_) => Ok(Access::Public),
                None => Err(Refusal::forbidden("log in first")),
            });
        routes.router()
    })
    .await;
    assert_eq!(site.get(Site::INDEX).await.text(), "log in first\n");
    let reply =
        site.send(Request::get("/live/r/hls/index.m3u8").header("cookie", "a=1")).await.ok();
    assert!(!reply.headers["cache-control"].to_str().unwrap().contains("private"));
}
