//! How other threads reach a forwarding thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Wake, Waker};

use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::tcp::Arrival;
use crate::rtc::{Connection, Path};
use crate::session::{FeedId, Instruction, Report, SessionId};

const ORDER_BACKLOG: usize = 256;
/// Beyond this, datagrams are dropped, as a full socket would drop them.
const DATAGRAM_BACKLOG: usize = 8_192;
/// Beyond this, new TCP connections are closed.
const ARRIVAL_BACKLOG: usize = 128;

/// What an endpoint asks of the thread that has its session.
pub(crate) enum Order {
    Open(Connection, mpsc::Sender<Report>),
    Instruct(Instruction),
    /// Negotiates something with the peer, which may change our ICE credentials.
    Negotiate(Box<dyn FnOnce(&mut Connection) + Send>),
    /// Is answered once the orders before it have been carried out.
    Confirm(oneshot::Sender<()>),
    Close,
}

/// A datagram that the system gave to another thread than its session's.
pub(super) struct Stray {
    pub(super) session: SessionId,
    pub(super) path: Path,
    pub(super) datagram: Vec<u8>,
}

/// Something on a forwarding thread that can be woken or scheduled. Woken tasks run in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    Session(SessionId),
    Feed(FeedId),
}

/// Rouses a forwarding thread, with a system call only if it is asleep.
pub(crate) struct Bell {
    asleep: AtomicBool,
    point: AtomicBool,
    rouse: Box<dyn Fn() + Send + Sync>,
    /// Each waker is used once for each time it was registered, so this stays short.
    woken: Mutex<Vec<Task>>,
}

impl Bell {
    pub(crate) fn ring(&self) {
        self.point.store(true, Ordering::SeqCst);
        if self.asleep.swap(false, Ordering::SeqCst) {
            (self.rouse)();
        }
    }

    /// Runs `wait`, and tells it whether it may block.
    pub(super) fn wait<R>(&self, wait: impl FnOnce(bool) -> R) -> R {
        self.asleep.store(true, Ordering::SeqCst);
        let result = wait(!self.point.load(Ordering::SeqCst));
        self.asleep.store(false, Ordering::SeqCst);
        self.point.swap(false, Ordering::SeqCst);
        result
    }

    pub(super) fn waker(self: &Arc<Self>, task: Task) -> Waker {
        Arc::new(TaskWaker { bell: self.clone(), task }).into()
    }

    pub(super) fn take_woken(&self, woken: &mut Vec<Task>) {
        woken.append(&mut self.woken.lock());
    }
}

struct TaskWaker {
    bell: Arc<Bell>,
    task: Task,
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.bell.woken.lock().push(self.task);
        self.bell.ring();
    }
}

/// The sending side.
#[derive(Clone)]
pub(crate) struct Mailer {
    orders: mpsc::Sender<(SessionId, Order)>,
    strays: mpsc::Sender<Stray>,
    arrivals: mpsc::Sender<Arrival>,
    pub(crate) bell: Arc<Bell>,
}

impl Mailer {
    /// An order to a thread that has ended is dropped, and with it whatever waits for its answer.
    pub(crate) async fn send(&self, session: SessionId, order: Order) {
        _ = self.orders.send((session, order)).await;
        self.bell.ring();
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.orders.is_closed()
    }

    pub(super) fn hand_over(&self, stray: Stray) {
        _ = self.strays.try_send(stray);
        self.bell.ring();
    }

    pub(super) fn hand_over_connection(&self, arrival: Arrival) {
        _ = self.arrivals.try_send(arrival);
        self.bell.ring();
    }
}

/// The receiving side.
pub(crate) struct Inbox {
    pub(super) orders: mpsc::Receiver<(SessionId, Order)>,
    pub(super) strays: mpsc::Receiver<Stray>,
    pub(super) arrivals: mpsc::Receiver<Arrival>,
    pub(super) bell: Arc<Bell>,
}

impl Inbox {
    pub(crate) fn new(rouse: impl Fn() + Send + Sync + 'static) -> (Mailer, Self) {
        let bell = Arc::new(Bell {
            asleep: AtomicBool::new(false),
            point: AtomicBool::new(false),
            rouse: Box::new(rouse),
            woken: Mutex::default(),
        });
        let (order_sender, orders) = mpsc::channel(ORDER_BACKLOG);
        let (stray_sender, strays) = mpsc::channel(DATAGRAM_BACKLOG);
        let (arrival_sender, arrivals) = mpsc::channel(ARRIVAL_BACKLOG);
        let mailer = Mailer {
            orders: order_sender,
            strays: stray_sender,
            arrivals: arrival_sender,
            bell: bell.clone(),
        };
        (mailer, Self { orders, strays, arrivals, bell })
    }
}
