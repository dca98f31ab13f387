export const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --text: #1a2029; --soft: #556070; --line: #d9dee5;
  --accent: #1553b7; --good: #12633a; --good-bg: #dff3e7; --warn: #7a4700; --warn-bg: #fdeccb; --bad: #a8221b; --bad-bg: #fde3e1; }
@media (prefers-color-scheme: dark) { :root { --page: #12161c; --card: #1b212a; --text: #e8ecf1; --soft: #a3aebd;
  --line: #343e4b; --accent: #8ab8ff; --good: #8fe0b1; --good-bg: #153826; --warn: #ffd28a; --warn-bg: #43300f; --bad: #ff9a92; --bad-bg: #4a1d1a; } }
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--text); font: 15px/1.5 system-ui, sans-serif; }
body > header { background: var(--card); border-bottom: 1px solid var(--line); }
body > header > div, main { max-width: 86rem; margin: 0 auto; padding: .75rem 1rem; }
body > header > div { display: flex; flex-wrap: wrap; gap: .25rem 2rem; overflow-wrap: anywhere; }
body > header nav { display: flex; gap: 0 1.25rem; flex-wrap: wrap; margin-right: auto; }
[aria-current] { color: inherit; font-weight: 600; text-decoration: none; }
main { padding-bottom: 3rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; line-height: 1.3; margin: 1rem 0; }
h2 { font-size: 1.05rem; margin: 1.75rem 0 .5rem; }
a { color: var(--accent); }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px; }
code { font: .87em ui-monospace, monospace; }
small, .soft, dt, th { color: var(--soft); }
small { display: block; }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 8px; }
.prose { max-width: 44rem; padding: .5rem 1.25rem 1.25rem; margin-top: 1rem; }
.row { display: flex; flex-wrap: wrap; gap: .5rem; align-items: center; margin: 1rem 0; }
.prose .row { margin-bottom: 0; }
.prose input { width: 100%; margin-bottom: .25rem; }
.choice { display: flex; gap: .6rem; align-items: baseline; margin: .75rem 0; font: inherit; color: inherit; }
.choice input, .fields .choice input { flex: none; width: 1.1rem; height: 1.1rem; margin: 0; padding: 0; translate: 0 .2rem; }
.fields .choice { margin: 0 0 .6rem; }
fieldset { min-width: 0; margin: 1rem 0; padding: 0; border: 0; }
.fields { display: flex; flex-wrap: wrap; gap: .5rem .75rem; align-items: end; margin: 1rem 0; }
.fields .wide { flex: 1 1 16rem; max-width: 30rem; }
.fields input, .fields select { width: 100%; height: 2.7rem; }
label, legend { display: block; margin-bottom: .2rem; padding: 0; font-size: .85rem; font-weight: 600; color: var(--soft); }
input, select, button, .button { font: inherit; padding: .5rem .9rem; border: 1px solid var(--soft); border-radius: 6px;
  background: var(--card); color: inherit; text-decoration: none; }
button { cursor: pointer; white-space: nowrap; }
.primary { background: var(--accent); border-color: var(--accent); color: var(--card); }
.danger { border-color: var(--bad); color: var(--bad); }
button.danger { background: var(--bad); color: var(--card); }
.badge { display: inline-block; padding: .05rem .6rem; border-radius: 1rem; font-size: .85rem; font-weight: 600; white-space: nowrap; }
h1 .badge { vertical-align: middle; line-height: 1.5; }
.good { background: var(--good-bg); color: var(--good); }
.warn { background: var(--warn-bg); color: var(--warn); }
.bad { background: var(--bad-bg); color: var(--bad); }
.notice, .refusal { margin: 1rem 0; padding: .6rem 1rem; border-radius: 6px; }
.notice p { margin: .15rem 0; }
.refusal { border-left: 4px solid var(--bad); }
.unproved { border-left-color: var(--warn); }
.refusal h2 { margin: 0 0 .25rem; }
table { width: 100%; border-spacing: 0; }
th, td { padding: .65rem .7rem; text-align: left; vertical-align: top; }
th { font-size: .85rem; font-weight: 600; white-space: nowrap; }
td { border-top: 1px solid var(--line); }
.name { font-weight: 600; }
time { white-space: nowrap; }
td time:has(span) { white-space: normal; }
time span { white-space: nowrap; }
dl { margin: 0; }
dl > div { display: grid; grid-template-columns: minmax(0, 24rem) minmax(0, 1fr); gap: 0 1rem; padding: .5rem 1rem; }
dl > div + div { border-top: 1px solid var(--line); }
dd { margin: 0; }
dd ul { margin: 0; padding: 0; list-style: none; }
@media (min-width: 75rem) {
  td:nth-child(2) { width: 100%; }
  .list td:nth-child(1) { width: 100%; }
  .list td:nth-child(2) { width: auto; }
  td .contact { width: max-content; max-width: 18rem; font-size: .85rem; }
  .suspensions td:not(:nth-child(2)) > div { width: max-content; max-width: 18rem; }
  td .id { display: block; width: max-content; max-width: 36ch; }
  td .badge { display: block; width: max-content; margin-bottom: .2rem; }
  td time span + span { display: block; font-size: smaller; color: var(--soft); }
  .events td:nth-child(3) > div { width: 22rem; }
  .events td:nth-child(3) .id { display: inline; }
  .events td .badge { display: inline-block; }
}
@media not (min-width: 75rem) {
  thead { display: none; }
  table, tbody { display: block; }
  tr { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)); padding: .6rem 0; }
  tr + tr { border-top: 1px solid var(--line); }
  td { display: grid; grid-template-columns: 6.5rem minmax(0, 1fr); gap: .5rem; align-items: baseline; padding: .15rem .8rem; border: 0; }
  td::before { content: attr(data-label); color: var(--soft); font-size: .85rem; }
  td:has(> div:empty) { display: none; }
}
@media (max-width: 56rem) {
  dl > div { grid-template-columns: minmax(0, 1fr); }
}
@media (max-width: 30rem) {
  .events td { grid-template-columns: minmax(0, 1fr); gap: 0; }
}
`;
