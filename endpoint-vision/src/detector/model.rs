//! Where a model's graph is.

use std::fs;
use std::path::{Path, PathBuf};

use super::Fault;

/// Where a model's graph may be in its folder: as the hub has it, and as exporters write it.
pub(super) const GRAPHS: [&str; 2] = ["onnx/model.onnx", "model.onnx"];

/// The graph in a model's folder: the one with a usual name, or else the only one.
pub(super) fn graph_in(folder: &Path) -> Result<PathBuf, Fault> {
    let usual = GRAPHS.iter().map(|name| folder.join(name)).find(|file| file.is_file());
    let only = || {
        let files = fs::read_dir(folder).ok()?.flatten().map(|entry| entry.path());
        let is_graph = |file: &PathBuf| file.extension() == Some("onnx".as_ref()) && file.is_file();
        let [only] = files.filter(is_graph).collect::<Vec<_>>().try_into().ok()?;
        Some(only)
    };
    usual.or_else(only).ok_or_else(without_graph)
}

pub(super) fn without_graph() -> Fault {
    let [first, second] = GRAPHS;
    Fault::Model(format!(
        "it has neither {first} nor {second}; Tympan's scripts/export-detector makes one of a \
         PyTorch model"
    ))
}
