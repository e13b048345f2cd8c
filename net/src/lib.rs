//! The sockets that Tympan's endpoints share: UDP in batches, TCP ports that strangers cannot fill,
//! and the delays between reconnections.

mod backoff;
mod tcp;
#[cfg(feature = "tls")]
mod tls;
mod udp;

pub use backoff::Backoff;
pub use tcp::{Accepted, Duplex, HalfOpen, TcpPort, connect, write_patiently};
#[cfg(feature = "tls")]
pub use tls::{ServerConfig, accept_tls, connect_tls};
pub use udp::{Route, UdpPort, UdpWire, local_ip_towards, udp_socket};
