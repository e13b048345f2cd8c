//! Storage in an S3 bucket.

use std::io::{self, ErrorKind};

use bytes::Bytes;
use tympan_s3::{Headers, Objects, S3};

use super::{Object, Storage, check_name};

impl Storage for S3 {
    async fn prepare(&self) -> io::Result<()> {
        let (objects, probe) = (Objects::of(self), format!(".probe-{:016x}", fastrand::u64(..)));
        match objects.put(&probe, Bytes::new(), Headers::default()).await {
            Ok(()) => _ = objects.delete(&probe).await,
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) =>
            {
                return Err(error);
            }
            // A server that is only down for now may be back before the backlog is full.
            Err(_) => {}
        }
        Ok(())
    }

    async fn put(&self, object: &Object) -> io::Result<()> {
        check_name(object.name())?;
        let headers = Headers::new(object.content_type()).cache_control(object.cache_control());
        Objects::of(self).put(object.name(), object.data().clone(), headers).await
    }

    async fn read(&self, name: &str) -> io::Result<Option<Bytes>> {
        check_name(name)?;
        Objects::of(self).get(name).await
    }

    async fn delete(&self, name: &str) -> io::Result<()> {
        check_name(name)?;
        Objects::of(self).delete(name).await
    }
}
