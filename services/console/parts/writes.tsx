/** The two things that the console can record. Each is asked of the service, which alone decides. */
import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { call, type Loaded, type Refusal, streamPath } from "../api.ts";
import { Form, Outcome, Problem } from "./basics.tsx";

function useRecorder(stream: string, onRecorded?: () => void): [JSX.Element, (event: object) => void] {
  const [{ data, error }, setResult] = useState<Loaded<Verdict>>({});
  const record = (event: object): void =>
    void call<{ verdicts: Verdict[] }>(streamPath(stream, "events"), { events: [event] }).then(
      ({ verdicts }) => {
        setResult({ data: verdicts[0] });
        onRecorded?.();
      },
      (refusal: Refusal) =>
        setResult({
          error: Object.assign(
            refusal,
            refusal.status === 403 && {
              status: -1,
              message: `${refusal.message} Sign in as the administrator to write.`,
            },
          ),
        }),
    );
  const result = (
    <p role="status">
      {data && (
        <>
          Recorded as #{data.seq}: <Outcome verdict={data} />. {data.message}
        </>
      )}
    </p>
  );
  return [error ? <Problem error={error} /> : result, record];
}

export function Revoke({
  stream,
  grant,
  by,
  ends,
  onRecorded,
}: {
  stream: string;
  grant: string;
  by: string;
  ends: number;
  onRecorded?: () => void;
}): JSX.Element {
  const [result, record] = useRecorder(stream, onRecorded);
  const dialog = useRef<HTMLDialogElement>(null);
  const confirm = (): void => {
    dialog.current?.close();
    record({ type: "revoke", grant_id: grant, by });
  };
  return (
    <>
      {ends > 0 && (
        <button type="button" class="danger" onClick={() => dialog.current?.showModal()}>
          Revoke {grant}…
        </button>
      )}
      <dialog ref={dialog} aria-label="Confirm the revoke">
        <div class="stack">
          <p>
            Revoke {grant} as {by}? It ends {ends} {ends === 1 ? "grant" : "grants"}, for good.
          </p>
          <div class="row">
            <button type="button" onClick={() => dialog.current?.close()}>
              Keep it
            </button>
            <button type="button" class="danger" onClick={confirm}>
              Revoke for good
            </button>
          </div>
        </div>
      </dialog>
      {result}
    </>
  );
}

export function GrantForm({
  stream,
  issuer,
  wall,
  onRecorded,
}: {
  stream: string;
  issuer: string;
  wall: boolean;
  onRecorded?: () => void;
}): JSX.Element {
  const [result, record] = useRecorder(stream, onRecorded);
  const fields = [
    { name: "issuer", label: "Issuer", value: issuer, required: true },
    { name: "subject", label: "Subject", required: true },
    { name: "privilege", label: "Privilege", choices: ["View", "Operate", "Manage", "Administer"] },
    { name: "resource", label: "On resource", required: true },
    { name: "purpose", label: "Only for purpose" },
    { name: "until", label: wall ? "Until (2030-01-31T09:00Z)" : "Until t" },
    { name: "passing", label: "May pass it on", choices: ["no", "yes"] },
    { name: "grant_id", label: "Grant id" },
  ];
  const issue = ({
    until,
    passing,
    grant_id = `g-${Date.now().toString(36)}`,
    ...terms
  }: Record<string, string | undefined>): void =>
    record({
      type: "grant",
      grant_id,
      ...terms,
      delegable: passing === "yes",
      valid_until: /^\d+$/.test(until ?? "") ? Number(until) : until,
    });
  return (
    <>
      <Form fields={fields} submit="Grant" onSubmit={issue} />
      {result}
    </>
  );
}
