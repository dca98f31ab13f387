export const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --text: #1a2029; --soft: #556070; --line: #d9dee5;
  --accent: #1553b7; --good: #12633a; --good-bg: #dff3e7; --warn: #7a4700; --warn-bg: #fdeccb; --bad: #b3261e; }
@media (prefers-color-scheme: dark) { :root { --page: #12161c; --card: #1b212a; --text: #e8ecf1; --soft: #a3aebd;
  --line: #343e4b; --accent: #8ab8ff; --good: #8fe0b1; --good-bg: #153826; --warn: #ffd28a; --warn-bg: #43300f; --bad: #ff9a92; } }
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--text); font: 15px/1.5 system-ui, sans-serif; }
body > header { background: var(--card); border-bottom: 1px solid var(--line); }
body > header > div, main { max-width: 76rem; margin: 0 auto; padding: .75rem 1rem; }
body > header > div { display: flex; flex-wrap: wrap; gap: .25rem 1rem; justify-content: space-between; }
body > header a { color: inherit; font-weight: 600; text-decoration: none; }
main { padding-bottom: 3rem; }
h1 { font-size: 1.5rem; line-height: 1.3; margin: 1rem 0; }
h2 { font-size: 1.05rem; margin: 1.75rem 0 .5rem; }
h1, p, td, dd, dt { overflow-wrap: anywhere; }
a { color: var(--accent); }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px; }
code { font: .87em ui-monospace, monospace; }
small, .soft, dt, th { color: var(--soft); }
small { display: block; }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 8px; }
.prose { max-width: 44rem; padding: .5rem 1.25rem 1.25rem; margin-top: 1rem; }
.row { display: flex; flex-wrap: wrap; gap: .5rem; align-items: center; margin: 1rem 0; }
.prose .row { margin-bottom: 0; }
input, button, .button { font: inherit; padding: .5rem .9rem; border: 1px solid var(--soft); border-radius: 6px;
  background: var(--card); color: inherit; text-decoration: none; }
input { flex: 1 1 10rem; max-width: 28rem; min-width: 0; }
button { cursor: pointer; }
.primary { background: var(--accent); border-color: var(--accent); color: var(--card); }
.danger { border-color: var(--bad); color: var(--bad); }
button.danger { background: var(--bad); color: var(--card); }
.status { padding: .1rem .6rem; border-radius: 1rem; font-size: .85rem; font-weight: 600; white-space: nowrap; vertical-align: middle; }
.active { background: var(--good-bg); color: var(--good); }
.suspended { background: var(--warn-bg); color: var(--warn); }
.notice { padding: .6rem 1rem; border-radius: 6px; }
table { width: 100%; border-spacing: 0; }
th, td { padding: .65rem .8rem; text-align: left; vertical-align: top; }
th { font-size: .85rem; font-weight: 600; }
td { border-top: 1px solid var(--line); }
td a { font-weight: 600; }
time, .whole { white-space: nowrap; }
dl { margin: 0; }
dl > div { display: grid; grid-template-columns: minmax(0, 24rem) minmax(0, 1fr); gap: 0 1rem; padding: .5rem 1rem; }
dl > div + div { border-top: 1px solid var(--line); }
dd { margin: 0; }
dd ul { margin: 0; padding: 0; list-style: none; }
.unseen { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
@media (max-width: 56rem) {
  thead { display: none; }
  table, tbody, tr { display: block; }
  tr { padding: .6rem 0; }
  tr + tr { border-top: 1px solid var(--line); }
  td { display: grid; grid-template-columns: 7rem minmax(0, 1fr); justify-items: start; align-items: baseline; padding: .15rem .8rem; border: 0; }
  td::before { content: attr(data-label); color: var(--soft); }
  .whole { white-space: normal; }
  dl > div { grid-template-columns: minmax(0, 1fr); }
}
`;
