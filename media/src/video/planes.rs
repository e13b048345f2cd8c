//! Moves pixels between our frames and FFmpeg's, and turns them.

use ffmpeg_next::format::Pixel;
use ffmpeg_next::{color, frame};
use tympan_engine::{RoomTime, Rotation};

use crate::{Matrix, Plane, VideoFrame};

/// The top left `width`×`height` pixels of `picture`. Beyond its edge, the edge is repeated.
pub(super) fn export(picture: &VideoFrame, (width, height): (u32, u32)) -> frame::Video {
    let mut frame = frame::Video::new(Pixel::YUV420P, width, height);
    for (index, plane) in Plane::ALL.into_iter().enumerate() {
        let (stride, mut rows, mut from) = (frame.stride(index), picture.rows(plane), &[][..]);
        for to in frame.data_mut(index).chunks_exact_mut(stride) {
            from = rows.next().map_or(from, |row| &row[..row.len().min(stride)]);
            let (inside, beyond) = to.split_at_mut(from.len());
            inside.copy_from_slice(from);
            beyond.fill(from[from.len() - 1]);
        }
    }
    frame
}

/// `frame`, which is in YUV 4:2:0, turned clockwise by `rotation`.
pub(super) fn import(frame: frame::Video, rotation: Rotation, time: RoomTime) -> VideoFrame {
    if rotation == Rotation::Upright {
        return VideoFrame::borrowing(frame, time);
    }
    let (width, height) = turned((frame.width(), frame.height()), rotation);
    let mut picture = VideoFrame::black(width, height, time);
    for (index, plane) in Plane::ALL.into_iter().enumerate() {
        let (from, stride) = (frame.data(index), frame.stride(index));
        let (columns, rows) = picture.plane_size(plane);
        for (y, row) in picture.plane_mut(plane).chunks_exact_mut(columns).enumerate() {
            for (x, pixel) in row.iter_mut().enumerate() {
                *pixel = match rotation {
                    Rotation::Quarter => from[(columns - 1 - x) * stride + y],
                    Rotation::ThreeQuarters => from[x * stride + rows - 1 - y],
                    _ => from[(rows - 1 - y) * stride + columns - 1 - x],
                };
            }
        }
    }
    picture
}

pub(super) fn turned((width, height): (u32, u32), rotation: Rotation) -> (u32, u32) {
    match rotation {
        Rotation::Quarter | Rotation::ThreeQuarters => (height, width),
        Rotation::Upright | Rotation::Half => (width, height),
    }
}

pub(super) fn matrix_of(space: color::Space) -> Matrix {
    match space {
        color::Space::BT709 => Matrix::Bt709,
        color::Space::BT2020NCL => Matrix::Bt2020,
        // The scaler turns RGB into BT.601.
        color::Space::BT470BG | color::Space::SMPTE170M | color::Space::RGB => Matrix::Bt601,
        _ => Matrix::Unstated,
    }
}

pub(super) fn space_of(matrix: Matrix) -> color::Space {
    match matrix {
        Matrix::Unstated => color::Space::Unspecified,
        Matrix::Bt601 => color::Space::SMPTE170M,
        Matrix::Bt709 => color::Space::BT709,
        Matrix::Bt2020 => color::Space::BT2020NCL,
    }
}
