import { MAX_REASON } from '../../../src/applications/arguments.ts';
import { type Html, html } from '../../../src/html.ts';
import type { Page } from './layout.ts';
import { link, partyQuery, type Query, returnPageOf } from './query.ts';

/** A button that leads to a confirmation, and changes nothing itself. */
export function confirmationButton(label: string, query: Query): Html {
  const fields = Object.entries(query).map(
    ([name, value]) => value && html`<input type="hidden" name="${name}" value="${value}">`,
  );
  return html`<form>${fields}<button>${label}</button></form>`;
}

export function reasonField(isRequired: boolean): Html {
  return html`<label for="reason">Reason${!isRequired && ' (optional)'}</label>
<input id="reason" name="reason" pattern=".*\\S.*" title="Some words, and not only spaces" maxlength="${MAX_REASON}" autocomplete="off" aria-describedby="kept"${isRequired && html` required autofocus`}>
<small id="kept">Staff see it, with your name. The TPP is not told it.</small>`;
}

export function tickBox(label: string): Html {
  return html`<label class="choice"><input type="checkbox" name="sure" value="yes" required autocomplete="off"><span>${label}</span></label>`;
}

interface Confirmation {
  /** The title is "<verb> <name>?". */
  verb: string;
  name: string;
  text: Html;
  /** The revision of what the page shows. The form sends it back, and the action depends on it. */
  revision: string;
  /** At least one field must be `required`, so that a stray click on the button does nothing. */
  fields: Html;
  button: string;
}

/** The page for `query.confirm`, whose form posts that action. */
export function confirmationPage(query: Query, { verb, name, text, revision, fields, button }: Confirmation): Page {
  const returnPage = returnPageOf(query);
  const content = html`<div class="card prose">
<h1>${verb} <bdi>${name}</bdi>?</h1>
${text}
<form method="post" action="${link({ ...returnPage, ...partyQuery(query), name: query.name, action: query.confirm })}">
<input type="hidden" name="seen" value="${revision}">
${fields}
<div class="row"><button class="danger">${button}</button><a class="button" href="${link(returnPage)}">Cancel</a></div>
</form>
</div>`;
  return { title: `${verb} ${name}?`, content };
}
