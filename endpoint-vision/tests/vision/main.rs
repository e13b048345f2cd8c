//! The endpoint with filters of the tests' own. Real models are run in the integration tests.

mod colours;
mod live;
mod offline;
mod rig;
