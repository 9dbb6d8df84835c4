import { useState } from "preact/hooks";
import type { SignInProvider } from "../identity/sign-in.ts";
import { beginSignIn, finishSignIn } from "./sign-in.ts";
import "./strict.ts";
import { type JSX, render } from "preact";
import { type Address, href, session, useAddress } from "./address.ts";
import { useApi } from "./api.ts";
import { EpisodeView } from "./benchmark/episode.tsx";
import { RunsView, RunView } from "./benchmark/runs.tsx";
import { Form, SignOut } from "./parts/basics.tsx";
import { CompareView } from "./views/compare.tsx";
import { streamViews } from "./views/index.ts";
import { StreamsView } from "./views/streams.tsx";

const views = new Map<string, (address: Address) => JSX.Element>(
  Object.entries({ ...streamViews, compare: CompareView, runs: RunsView, run: RunView, episode: EpisodeView }),
);
const sections = { streams: "Streams", compare: "Compare", runs: "Runs" };

const causeOf = (error: Error & { error?: string; error_description?: string }): string =>
  `The sign-in failed: ${error.error_description ?? error.error ?? error.message}`;

function SignIn({ failure }: { failure: string | null }): JSX.Element {
  const [fault, setFault] = useState(failure);
  const providers = useApi<{ providers: SignInProvider[] }>("sign-in").data?.providers ?? [];
  const signIn = ({ token }: Record<string, string | undefined>): void => {
    session.token = token ?? null;
  };
  return (
    <section class="card">
      <h1>Sign in</h1>
      {fault && <p role="alert">{fault}</p>}
      {providers.map((provider) => (
        <p key={provider.issuer}>
          <button type="button" onClick={() => beginSignIn(provider).catch((error) => setFault(causeOf(error)))}>
            Continue with {provider.label}
          </button>
        </p>
      ))}
      <p>
        Paste your own token or the administrator's. For one that only reads, and reads everything: residualauth token
        --principal NAME --role auditor --stream '*'
      </p>
      <Form
        fields={[{ name: "token", label: "Token", type: "password", required: true }]}
        submit="Sign in"
        onSubmit={signIn}
      />
    </section>
  );
}

function App({ failure }: { failure: string | null }): JSX.Element {
  const address = useAddress();
  const me = useApi<{ principal: string | null; role: string }>(session.token === null ? null : "me");
  const isPrincipal = me.data?.role === "principal";
  const View = views.get(address.view) ?? StreamsView;
  return (
    <>
      <header>
        <strong>ResidualAuth</strong>
        <nav aria-label="Sections">
          {Object.entries(sections)
            .filter(([view]) => view === "streams" || !isPrincipal)
            .map(([view, title]) => (
              <a key={view} href={href(view)} aria-current={view === address.view && "page"}>
                {title}
              </a>
            ))}
        </nav>
        {me.data && <span class="soft">{[me.data.principal, me.data.role].filter(Boolean).join(", ")}</span>}
        {session.token !== null && <SignOut />}
      </header>
      <main>
        {session.token === null ? (
          <SignIn failure={failure} />
        ) : (
          <View key={`${address.view} ${address.name} ${session.id}`} {...address} />
        )}
      </main>
    </>
  );
}

render(<App failure={await finishSignIn().then(() => null, causeOf)} />, document.body);
