use proptest::prelude::*;

use super::*;
use crate::filter::SearchFilter;

fn lines(query: &str) -> Vec<String> {
    let Distilled { text, other_lines } = distil(query);
    [vec![text], other_lines].concat()
}

#[test]
fn what_a_person_has_written_stays_as_it_is() {
    for query in [
        "",
        "why does commit 9fceb02 fail in src/app/main.rs?",
        "Drain the pool first.\nThen deploy, or it will fail with an error at 10:30.",
        "\\e[0m",
    ] {
        assert_eq!(lines(query), [query]);
    }
}

#[test]
fn a_trace_comes_down_to_its_message() {
    for (trace, expected) in [
        (
            "Traceback (most recent call last):\n  File \"/srv/app/main.py\", line 3, in <module>\n    load(path)\nKeyError: 'region'",
            "KeyError: 'region'",
        ),
        (
            "Exception in thread \"main\" java.lang.IllegalStateException: pool closed\n\tat app.Pool.take(Pool.java:41)\n\tat java.base/jdk.Reflect.invoke0(Native Method)",
            "IllegalStateException: pool closed",
        ),
        ("TypeError: pool closed at take (/srv/pool.js:4:11) at main (/srv/app.js:9:3)", "TypeError: pool closed"),
        ("Error: pool closed\\n    at take (/srv/pool.js:4:11)\\n    at main (/srv/app.js:9:3)", "Error: pool closed"),
        (
            "thread 'main' panicked at src/pool.rs:4:5:\npool closed\nstack backtrace:\n   0: app::pool::take",
            "pool closed",
        ),
        (
            "\u{1b}[1mpool.c:4:2: \u{1b}[31merror:\u{1b}[0m size is unknown\r\n    4 | int a[];\r\nmake: *** [Makefile:2: all] Error 1",
            "error: size is unknown",
        ),
        (
            "2027-01-02T10:00:00Z ERROR 5f3a9c1e77 cannot open /usr/lib/x86/libssl.so.1.1 after 30ms",
            "ERROR cannot open libssl.so.1.1 after",
        ),
    ] {
        assert_eq!(distil(trace).text, expected);
    }
}

#[test]
fn in_a_log_the_rare_failure_comes_before_the_routine_ones() {
    let routine = |n: u32| {
        format!(
            "web | 10:00:{:02} INFO served page {n}\nweb | ERROR request {n} timed out\n✔ no error in case {n}",
            n % 60
        )
    };
    let mut log: Vec<String> = (0..2000).map(routine).collect();
    log.insert(700, "web | FATAL: too many clients already".into());
    let kept = lines(&log.join("\n"));
    assert!(kept.first().is_some_and(|line| line.contains("FATAL: too many clients already")), "{kept:?}");
    assert!(!kept.concat().contains("served") && !kept.concat().contains("case"), "{kept:?}");
}

#[test]
fn the_cause_is_kept_wherever_it_stands() {
    let flattened = format!("{}Error: pool closed early", "10:00:00 INFO served a page from the cache ".repeat(40));
    for (query, cause) in [
        ("Which axios version do we pin? I get TypeError: x is not a function", "Which axios version do we pin? I get"),
        ("Error: bad reply from cache.internal:6379: READONLY replica", "Error: bad reply from READONLY replica"),
        ("Running tests\nERROR: Job failed: exit code 137", "ERROR: Job failed: exit code 137"),
        (
            "Deploying\nError: Build failed: Unsupported class file major version 65",
            "Build failed: Unsupported class file major version 65",
        ),
        ("ERROR at setup of test_user\nE   fixture 'db' not found\nERROR test_user", "E fixture 'db' not found"),
        ("NAME READY STATUS\napi 1/1 Running 0\nbilling 0/1 CrashLoopBackOff 7", "CrashLoopBackOff"),
        ("Error: -2147024891", "Error: -2147024891"),
        ("Error: regression in 9fceb02", "9fceb02"),
        (&flattened, "Error: pool closed early"),
    ] {
        assert!(lines(query).iter().any(|line| line == cause), "{query}: {:?}", lines(query));
    }
}

/// At this length, work that is quadratic would take minutes.
#[test]
fn one_long_word_is_read_in_linear_time() {
    assert!(distil(&"f(x)".repeat(100_000)).text.starts_with("f(x)"));
}

#[test]
fn a_query_that_is_only_a_frame_is_searched_for() {
    assert_eq!(lines("at take (pool.js:4:11)"), ["at take (pool.js:4:11)"]);
}

proptest! {
    #![proptest_config(nocturne_protocol::testing::seeded(256))]

    #[test]
    fn any_text_becomes_a_query_that_a_holder_accepts(
        text in "(\\PC{0,5}|[ \n\r:\"]|Error: |FAIL|at |a\\.js:1:2|/é/数|File|, line |12 \\| |x\\.){0,40}",
        copies in 1..600_usize,
    ) {
        let query: String = (0..copies).map(|copy| format!("{text}{}", "k".repeat(copy % 9))).collect();
        let filter = SearchFilter::default().with_query(&query);
        prop_assert_eq!(filter.check(), Ok(()));
    }
}
