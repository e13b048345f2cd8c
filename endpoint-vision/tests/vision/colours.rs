//! RGB, judged by ffmpeg.

use std::process::Command;

use tympan_endpoint_vision::{RgbFrame, VideoFrame};
use tympan_engine::RoomTime;
use tympan_media::{Matrix, Plane};

/// The three values that ffmpeg gives a colour in this matrix.
fn by_ffmpeg([red, green, blue]: [u8; 3], matrix: &str) -> [u8; 3] {
    let colour = format!("color=0x{red:02x}{green:02x}{blue:02x}:s=2x2,format=rgb24");
    let scale = format!("scale=out_color_matrix={matrix}:out_range=tv,format=yuv444p");
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-v", "error", "-f", "lavfi", "-i", &colour, "-vf", &scale]);
    let planes = ffmpeg.args(["-frames:v", "1", "-f", "rawvideo", "-"]).output().unwrap().stdout;
    [planes[0], planes[4], planes[8]]
}

#[test]
fn colours_are_those_of_the_frames_matrix_both_ways() {
    let matrices = [(Matrix::Bt601, "bt601"), (Matrix::Bt709, "bt709"), (Matrix::Bt2020, "bt2020")];
    for (matrix, name) in matrices {
        for colour in [[255, 0, 0], [30, 200, 90], [250, 250, 255]] {
            let time = RoomTime::from_nanos(7);
            let mut frame = VideoFrame::black(5, 3, time).with_matrix(matrix);
            for (plane, value) in Plane::ALL.into_iter().zip(by_ffmpeg(colour, name)) {
                frame.plane_mut(plane).fill(value);
            }
            let rgb = RgbFrame::from(&frame);
            assert_eq!(
                (rgb.width(), rgb.height(), rgb.time(), rgb.pixels().len()),
                (5, 3, time, 15)
            );
            let is_near = |pixel: &[u8; 3]| (0..3).all(|at| pixel[at].abs_diff(colour[at]) <= 2);
            assert!(rgb.pixels().iter().all(is_near), "{name}: {:?}", rgb.pixels()[0]);
            assert_eq!(VideoFrame::from(&rgb), frame, "{name}: {colour:?}");
        }
    }
}

#[test]
fn a_changed_pixel_stays_in_its_place() {
    let mut rgb = RgbFrame::from(&VideoFrame::black(5, 3, RoomTime::ZERO));
    rgb.pixels_mut()[14] = [0, 0, 255];
    let again = RgbFrame::from(&VideoFrame::from(&rgb));
    let blue: Vec<_> = again.pixels().iter().map(|pixel| pixel[2]).collect();
    assert_eq!(blue, [&[0; 14][..], &[255]].concat());
}
