import type { ComponentChildren, JSX } from "preact";
import type { EventInput } from "../../../schemas/ledger/event.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { session } from "../address.ts";
import type { Loaded, Refusal } from "../api.ts";

const advice: Record<number, string> = {
  0: "Check that `residualauth serve` is running. This page keeps trying.",
  401: "Sign out, and sign in with a new token.",
  403: "To see this, sign in with an auditor's token: residualauth token --principal NAME --role auditor --stream '*'",
  503: "This page keeps trying.",
};

export function Problem({ error }: { error: Refusal }): JSX.Element {
  return (
    <p class="notice" role="alert">
      {error.message} {advice[error.status]} {error.status === 401 && <SignOut />}
    </p>
  );
}

export function SignOut(): JSX.Element {
  const signOut = (): void => {
    session.token = null;
  };
  return (
    <button type="button" onClick={signOut}>
      Sign out
    </button>
  );
}

export function When<T>({
  loaded,
  children,
}: {
  loaded: Loaded<T>;
  children: (data: T) => ComponentChildren;
}): ComponentChildren {
  if (loaded.error) return <Problem error={loaded.error} />;
  return loaded.data === undefined ? (
    <p class="soft" role="status">
      Loading…
    </p>
  ) : (
    children(loaded.data)
  );
}

export function Card({ title, children }: { title: string; children: ComponentChildren }): JSX.Element {
  return (
    <section class="card">
      <h2>{title}</h2>
      {children}
    </section>
  );
}

/** One line of a `dl`. */
export function Fact({ name, children }: { name: ComponentChildren; children: ComponentChildren }): JSX.Element {
  return (
    <>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </>
  );
}

/** What scrolls must be reachable by keyboard. */
export function Scroll({ label, children }: { label: string; children: ComponentChildren }): JSX.Element {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: a scrolling region needs the focus to be scrolled by keys
    <section class="scroll" tabIndex={0} aria-label={label}>
      {children}
    </section>
  );
}

export function Grid({
  label,
  head,
  rows,
}: {
  label: string;
  head: string[];
  rows: ComponentChildren[][];
}): JSX.Element {
  return (
    <Scroll label={label}>
      <table>
        <thead>
          <tr>
            {head.map((title) => (
              <th key={title} scope="col">
                {title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, place) => (
            <tr key={place}>
              {row.map((cell, column) => (
                <td key={column}>{cell}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </Scroll>
  );
}

export interface Field {
  name: string;
  label: string;
  value?: string | undefined;
  required?: boolean;
  choices?: readonly string[];
  type?: "password";
  example?: string | undefined;
}

/** Fields that were left empty are left out. */
export function Form({
  fields,
  submit,
  onSubmit,
}: {
  fields: Field[];
  submit: string;
  onSubmit: (values: Record<string, string | undefined>) => void;
}): JSX.Element {
  const send = (event: SubmitEvent): void => {
    event.preventDefault();
    const entries = [...new FormData(event.currentTarget as HTMLFormElement)];
    onSubmit(Object.fromEntries(entries.map(([name, value]) => [name, String(value).trim() || undefined])));
  };
  return (
    <form class="row" onSubmit={send}>
      {fields.map(({ name, label, value, required, choices, type, example }) => (
        // biome-ignore lint/a11y/noLabelWithoutControl: the control is one of the two inside
        <label key={`${name} ${value}`}>
          {label}
          {choices ? (
            <select name={name}>
              {choices.map((choice) => (
                <option key={choice} {...{ defaultSelected: choice === value }}>
                  {choice}
                </option>
              ))}
            </select>
          ) : (
            <input
              name={name}
              type={type as "password"}
              defaultValue={value}
              placeholder={example}
              required={required}
              autocomplete="off"
              spellcheck={false}
            />
          )}
        </label>
      ))}
      <button type="submit" class="primary">
        {submit}
      </button>
    </form>
  );
}

export function eventText(event: EventInput): string {
  const said = event.channel && event.channel !== "authority" ? ` (on ${event.channel})` : "";
  switch (event.type) {
    case "grant":
      return `${event.issuer} grants ${event.subject} ${event.privilege} on ${event.resource} as ${event.grant_id}${said}`;
    case "revoke":
      return `${event.by} revokes ${event.grant_id}${said}`;
    case "amend":
      return `${event.by} adds the actions ${Object.keys(event.actions).join(", ")}${said}`;
    case "attempt":
      return `${event.actor} tries ${event.action} on ${event.resource}`;
    case "status": {
      if (!event.result) return `Note: ${event.text.slice(0, 300)}${said}`;
      const call = event.attempt === undefined ? `of ${event.tool ?? "a tool"}` : `at ${event.attempt}`;
      return `${event.actor}'s call ${call}: ${event.result}${event.observed ? " (not enforced)" : ""}. ${event.text.slice(0, 300)}`;
    }
  }
}

export function Outcome({ verdict: { outcome, code, ended, written_by } }: { verdict: Verdict }): JSX.Element {
  const tone = { allow: "good", deny: "bad", rejected: "bad", accepted: "soft", ignored: "soft" }[outcome];
  return (
    <span class={tone}>
      {[outcome, code, ended !== undefined && `ended ${ended}`, written_by && `written by the ${written_by}`]
        .filter(Boolean)
        .join(", ")}
    </span>
  );
}
