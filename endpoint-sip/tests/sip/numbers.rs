//! What can be dialled.

use tympan_endpoint_sip::{Account, Digits, Error, normalise_number};

use crate::rig::settings;

#[test]
fn numbers_are_taken_as_people_type_them() {
    for (typed, dialled) in [
        ("+1 (555) 010-0199", "+15550100199"),
        ("(555) 010.0199", "5550100199"),
        ("+44 (0)20 7946 0000", "+442079460000"),
        ("(+44) (0)20 7946 0000", "+442079460000"),
        ("(0)30/901820", "030901820"),
        ("\u{202a}+1\u{a0}555\u{2011}010\u{2013}0199\u{202c}", "+15550100199"),
        ("*31#100", "*31#100"),
    ] {
        assert_eq!(normalise_number(typed).unwrap(), dialled);
    }
}

#[tokio::test]
async fn what_is_malformed_is_an_error_to_the_caller() {
    let account = Account::new("alice@127.0.0.1:9", "").unwrap().register(false);
    let gateway = settings().account(account).bind().await.unwrap();
    for (target, cause) in [
        ("", "no digits"),
        ("+", "no digits"),
        ("555-CALL", "'C'"),
        ("1+555", "'+'"),
        ("+1 (555 010", "brackets"),
        ("+1234567890123456", "over 15 digits"),
        ("555\r\n1", "'\\r'"),
        ("sip:bo@127.0.0.1\r\nSubject: x", "malformed"),
        ("sip:bo%0d%0a@127.0.0.1", "malformed"),
        ("sip:bo@127.0.0.1?Subject=x", "malformed"),
        ("sip:bo@", "malformed"),
        ("sip:bo@127.0.0.1:99999", "malformed"),
        ("sips:bo@127.0.0.1;transport=udp", "TLS"),
        ("sip:bo@127.0.0.1;transport=ws", "transport"),
        ("sip:bo:sesame@127.0.0.1", "password"),
    ] {
        let error = gateway.dial(target).unwrap_err().to_string();
        assert!(error.contains(cause) && !error.contains("sesame"), "{target:?}: {error}");
    }
    let without_account = settings().bind().await.unwrap();
    assert!(matches!(without_account.dial("100"), Err(Error::NoAccount)));
}

#[test]
fn only_keys_of_a_keypad_are_digits() {
    assert_eq!("12 ad*#".parse::<Digits>().unwrap(), "12AD*#".parse().unwrap());
    assert!(matches!("12e".parse::<Digits>(), Err(Error::Digit('e'))));
    for text in [String::new(), "1".repeat(Digits::MAX_LENGTH + 1)] {
        assert!(matches!(text.parse::<Digits>(), Err(Error::DigitCount)));
    }
}

#[test]
fn settings_do_not_show_the_password() {
    let settings = settings().account(Account::new("alice@127.0.0.1", "sesame").unwrap());
    assert!(!format!("{settings:?}").contains("sesame"));
}
