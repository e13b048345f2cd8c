//! The example that adds Tympan to an application's own router.

use tympan_integration::programs::example;
use tympan_integration::{Browser, Process};

#[tokio::test]
async fn the_example_goes_live_under_its_own_prefix() {
    let browser = Browser::launch().await;
    let app = Process::spawn(example("embed").arg("127.0.0.1:0"));
    let _publisher = browser.publish(&app.line_after("Publish to ").await).await;
    let whep = browser.play_whep(&app.line_after("Watch ").await).await;
    let hls = browser.play_hls(&app.line_after("or ").await).await;
    whep.sees_and_hears_test_card().await;
    hls.sees_and_hears_test_card().await;
}
