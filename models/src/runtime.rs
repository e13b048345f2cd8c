//! Finding ONNX Runtime, which is loaded only when a model is.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::{env, fs};

use ort::LoadDynamicError;
use ort::environment::{Environment, EnvironmentBuilder};
use ort::logging::LogLevel;
pub use ort::session::Session;

use crate::{Fault, model};

const PATH_VARIABLE: &str = "ORT_DYLIB_PATH";
/// The folder in the cache that pip is told to install into.
const INSTALLED: &str = "runtime";
const TESTED: &str = "onnxruntime==1.24.*";

/// ONNX Runtime.
pub struct Runtime(Environment);

impl Runtime {
    /// Loads the library, unless it has been. This blocks.
    pub fn load() -> Result<Self, Fault> {
        environment().map(Self)
    }

    /// Loads a graph that is to run on so many threads. This blocks.
    pub fn open(&self, graph: &Path, threads: usize) -> Result<Session, Fault> {
        let open = || -> ort::Result<Session> {
            // Threads that spin between runs would take the time of those that code media.
            let builder = Session::builder(&self.0)?.with_intra_threads(threads)?;
            builder.with_intra_op_spinning(false)?.commit_from_file(graph)
        };
        open().map_err(|error| {
            let name = graph.file_name().unwrap_or_default().to_string_lossy();
            let reason = error.message().trim().replace(&*graph.to_string_lossy(), &name);
            Fault::Model(format!("its {name} cannot be loaded: {reason}"))
        })
    }
}

/// A process can have one environment, once. A failure is not kept, so that a server need not be
/// restarted after the library has been installed.
fn environment() -> Result<Environment, Fault> {
    static ENVIRONMENT: Mutex<Option<Environment>> = Mutex::new(None);
    let mut kept = ENVIRONMENT.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(environment) = &*kept {
        return Ok(environment.clone());
    }
    let log = |_: LogLevel, _: &str, _: &str, _: &str, message: &str| tracing::debug!("{message}");
    let builder = load_library().map_err(|problem| with_remedy(&problem))?;
    let environment = (builder.with_telemetry(false).with_logger(Arc::new(log)).build())
        .map_err(|error| Fault::Runtime(format!("ONNX Runtime does not start: {error}")))?;
    environment.set_log_level(LogLevel::Warning);
    Ok(kept.insert(environment).clone())
}

fn load_library() -> Result<EnvironmentBuilder, String> {
    let chosen = env::var_os(PATH_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from);
    if let Some(library) = chosen.or_else(installed) {
        return ort::init_from(&library).map_err(|error| describe(&library, &error));
    }
    // Distributions keep the name without a version for their development packages.
    let plain = format!("{DLL_PREFIX}onnxruntime{DLL_SUFFIX}");
    for name in [format!("{plain}.1"), plain] {
        match ort::init_from(&name) {
            Err(LoadDynamicError::Dlopen { .. }) => {}
            loaded => return loaded.map_err(|error| describe(name.as_ref(), &error)),
        }
    }
    Err("ONNX Runtime is not installed".into())
}

/// The library of the Python package, whose name holds its version.
fn installed() -> Option<PathBuf> {
    let folder = model::cache()?.join(INSTALLED).join("onnxruntime/capi");
    let start = format!("{DLL_PREFIX}onnxruntime.");
    let mut files = fs::read_dir(folder).ok()?.flatten();
    Some(files.find(|file| file.file_name().to_string_lossy().starts_with(&start))?.path())
}

fn describe(library: &Path, error: &LoadDynamicError) -> String {
    let library = library.display();
    match error {
        LoadDynamicError::BadVersion { version_str, .. } => {
            format!("{library} is ONNX Runtime {version_str}, which is too old")
        }
        LoadDynamicError::Dlopen { error, .. } => {
            format!("ONNX Runtime cannot be loaded: {}", error.source().unwrap_or(error))
        }
        _ => format!("{library} is not ONNX Runtime"),
    }
}

fn with_remedy(problem: &str) -> Fault {
    let folder = model::cache().unwrap_or_else(|| "~/.cache/tympan".into()).join(INSTALLED);
    Fault::Runtime(format!(
        "{problem}. Run `pip install --upgrade --no-deps --target {} '{TESTED}'` and leave \
         {PATH_VARIABLE} unset, or set it to a library of version 1.{} or newer",
        folder.display(),
        ort::MINOR_VERSION,
    ))
}
