//! The demo's own page, playing over HLS in Chromium.

use std::time::Duration;

use tympan_integration::{Browser, Server, Viewing, programs};

/// The player keeps 30 s behind its position, and hls.js trims that by whole target durations.
const MOST_BUFFERED: f64 = 45.0;

/// Says whether it played without a stall, at the live edge, and with flat memory.
pub(crate) async fn plays_smoothly(span: Duration) -> bool {
    let browser = Browser::launch().await;
    let demo = Server::start(programs::tympan().arg("demo")).await;
    let page = browser.open(&format!("{}#hls", demo.process.line_after("Open ").await)).await;
    page.shows("#figures", "behind live").await;
    let seen = page.view_for(span).await;
    let figures: String = page.eval("player.figures").await;

    println!("| The page after, s | Stalls | Buffered, s | Heap, MiB |\n|--:|--:|--:|--:|");
    for Viewing { seconds, stalls, buffered, heap_bytes } in &seen {
        println!(
            "| {seconds:.0} | {stalls} | {buffered:.0} | {:.1} |",
            heap_bytes / f64::from(1 << 20)
        );
    }
    println!("At the end: {figures}");
    let (early, last) = (&seen[2], &seen[9]);
    let is_flat = span < Duration::from_secs(300) || last.heap_bytes <= 1.1 * early.heap_bytes;
    last.stalls == 0 && last.buffered < MOST_BUFFERED && is_flat
}
