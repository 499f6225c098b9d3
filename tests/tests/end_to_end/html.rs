//! The HTML reports, as headless Chromium shows them.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use vkqtrace_tests::harness::{Driver, Run, Trace, built};

const GOOD: Driver = Driver::LAVAPIPE25;

/// What a probe may use: the visible elements that a selector picks, their text, and typing into the filter.
const HELPERS: &str = r#"
    const all = (selector) => [...document.querySelectorAll(selector)].filter((it) => it.checkVisibility());
    const texts = (selector) => all(selector).map((it) => it.textContent.trim());
    const type = (text) => {
        const search = document.getElementById("search");
        search.value = text;
        search.dispatchEvent(new Event("input", { bubbles: true }));
        return document.getElementById("shown").textContent;
    };
"#;

/// Opens a page, and gives the value of a JavaScript expression once it has loaded.
fn probe(page: &Path, flags: &[&str], expression: &str) -> Value {
    let script = format!(
        "<script>addEventListener('load', () => {{ {HELPERS} \
         document.documentElement.dataset.answer = encodeURIComponent(JSON.stringify({expression})); }});</script>"
    );
    let probed = page.with_extension("probed.html");
    fs::write(&probed, fs::read_to_string(page).unwrap() + &script).unwrap();
    let browser = ["chromium", "chromium-browser", "google-chrome"]
        .into_iter()
        .find(|name| Run::new(name).arg("--version").outcome().status == 0)
        .expect("Chromium is missing; run scripts/setup");
    // Its sandbox does not start as root, nor in most containers.
    let run =
        Run::new(browser).args(["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]);
    let profile = format!("--user-data-dir={}", page.with_extension("profile").display());
    let outcome = run.args(["--dump-dom", &profile]).args(flags).arg(probed).expect(0);
    let answer = outcome.stdout.split('"').skip_while(|part| !part.ends_with("data-answer=")).nth(1);
    let answer = percent_encoding::percent_decode_str(answer.unwrap_or_else(|| panic!("the probe failed: {outcome}")));
    serde_json::from_slice(&answer.collect::<Vec<u8>>()).unwrap()
}

fn replayed(trace: &Trace, driver: Driver, status: i32, expression: &str) -> Value {
    trace.run("replay").arg("--html").arg(trace.beside("report.html")).on(driver).expect(status);
    probe(&trace.beside("report.html"), &[], expression)
}

#[test]
fn a_failure_shows_findings_calls_plots_and_a_timeline() {
    let trace = Trace::capture("frames::labelled", GOOD);
    let page = replayed(
        &trace,
        GOOD.with("draw-dropped"),
        1,
        "{
        verdict: texts('.verdict'), devices: all('main > .cards .card').length, rules: texts('.group > summary code'),
        calls: texts('.calls td').map((call) => call.split('(')[0]),
        plots: texts('figcaption'), points: all('circle.replayed').length,
        bars: texts('.submission:first-child .bars span'), submissions: all('.submission').length,
        typed: [type('shadows'), all('.group').length, type('LIGHTING'), type('occlusion.precise')],
        unticked: (all('#filter [value=mismatch]')[0].click(), type('')),
    }",
    );
    assert_eq!(json!([page["verdict"], page["devices"], page["rules"]]), json!([["FAIL"], 2, ["occlusion.precise"]]));
    let draw = "vkCmdDraw";
    let calls =
        json!(["vkCmdBeginQuery", draw, draw, draw, draw, "vkCmdEndQuery", "vkQueueSubmit", "vkGetQueryPoolResults"]);
    assert_eq!(page["calls"], calls);
    let plots = ["lighting\"60", "shadows\"0"].map(|it| format!("samples \"visibility\" under \"{it} of 60 differ"));
    assert_eq!((&page["plots"], &page["points"]), (&json!(plots), &json!(120)));
    assert!(page["submissions"] == 12 && !page["bars"].as_array().unwrap().is_empty(), "{page}");
    assert_eq!(page["typed"], json!(["0 of 60 shown", 0, "60 of 60 shown", "60 of 60 shown"]));
    assert_eq!(page["unticked"], "0 of 60 shown");

    let background =
        |flags| probe(&trace.beside("report.html"), flags, "getComputedStyle(document.body).backgroundColor");
    assert_ne!(
        background(&["--blink-settings=preferredColorScheme=0"]),
        background(&["--blink-settings=preferredColorScheme=1"])
    );
}

#[test]
fn a_layout_finding_maps_the_words() {
    let trace = Trace::capture("occlusion::padded get", GOOD);
    let driver = GOOD.with("padding-zeroed");
    let page = replayed(&trace, driver, 1, "[texts('.words td:first-child'), texts('.words .wrong td:first-child')]");
    let report = trace.replay(driver);
    let words = report.assert_fails("layout.outside")["words"].as_array().unwrap();
    let offsets =
        |all: bool| words.iter().filter(move |it| all || it["wrong"] == true).map(|it| it["offset"].to_string());
    assert_eq!(page, json!([offsets(true).collect::<Vec<_>>(), offsets(false).collect::<Vec<_>>()]));
    assert!(offsets(false).count() > 0);
}

#[test]
fn a_crash_and_a_diff_have_pages_too() {
    let trace = Trace::capture("occlusion::precise", GOOD);
    let page = replayed(&trace, GOOD.with("crash"), 4, "texts('.verdict, .error b').join(' ')");
    assert!(
        page.as_str().is_some_and(|it| it.starts_with("ERROR crash at call") && it.ends_with("vkQueueSubmit")),
        "{page}"
    );
    let other = Trace::capture("occlusion::precise", Driver::SWIFTSHADER);
    trace.run("diff").arg(&other.path).arg("--html").arg(trace.beside("diff.html")).expect(0);
    let page = probe(
        &trace.beside("diff.html"),
        &[],
        "[texts('.verdict')[0], texts('.card')[1].includes('SwiftShader'), all('svg').length]",
    );
    assert_eq!(page, json!(["PASS", true, 1]));
    trace.run("diff").arg(&other.path).arg("--html").arg(&other.path).expect(2);
}

/// Whether anything from a name became an element or ran, and whether the name is there to read.
const HARM: &str = "[document.querySelectorAll('img, [onload], [onerror]').length, document.scripts.length, \
    document.title == 'owned', /[\\x1b\\u202e]/.test(document.body.textContent), \
    document.querySelector('main').textContent.includes('</' + 'script></title><img src=x')]";

#[test]
fn hostile_names_stay_text() {
    let trace = Trace::capture("frames::hostile", GOOD);
    assert_eq!(replayed(&trace, GOOD.with("half-drawn"), 1, HARM), json!([0, 2, false, false, true]));
}

#[test]
fn a_suite_shows_its_matrix() {
    let (trace, views) = (Trace::capture("frames::hostile", GOOD), Trace::capture("multiview::occlusion get", GOOD));
    fs::copy(&views.path, trace.beside("<img src=x onload=a>.vkq")).unwrap();
    let suite = Run::vkqtrace("suite").arg(trace.beside("")).arg("--html").arg(trace.beside("suite.html"));
    let faulty = GOOD.with("draw-dropped");
    fs::copy(faulty.manifest(), trace.beside("faulty.json")).unwrap();
    suite.arg("--driver").arg(GOOD.manifest()).arg("--driver").arg(trace.beside("faulty.json")).on(faulty).expect(1);
    let expression = format!("[texts('#matrix thead th, td > .tag'), type('TRACE.vkq'), texts('tbody th'), {HARM}]");
    let cells = ["Trace", "lavapipe25", "faulty", "pass", "fail", "pass", "fail"];
    let page = probe(&trace.beside("suite.html"), &[], &expression);
    assert_eq!(page, json!([cells, "1 of 2 shown", ["trace.vkq"], [0, 2, false, false, true]]));
}

#[test]
fn a_million_results_make_a_small_page() {
    let trace = Trace::of(Run::new(built("vkq-workloads")).arg("queries").on(GOOD), 0);
    fs::write(trace.beside("rules.toml"), "[[rule]]\nmax-slowdown = 1e-9").unwrap();
    let (page, rules) = (trace.beside("report.html"), trace.beside("rules.toml"));
    trace.run("diff").arg(&trace.path).arg("--html").arg(&page).arg("--rules").arg(rules).expect(1);
    let seen = probe(&page, &[], "[texts('header p')[0], document.querySelectorAll('*').length]");
    assert!(seen[0].as_str().unwrap().contains("1,001,000 results") && seen[1].as_u64().unwrap() < 20_000, "{seen}");
    assert!(fs::metadata(page).unwrap().len() < 2 << 20);
}
