/** All that a view shows is in the address, after the "#", so any view can be shared. The token never stays there. */
import { useEffect, useState } from "preact/hooks";

export interface Address {
  view: string;
  name: string;
  params: Record<string, string | undefined>;
}

type Changes = Record<string, string | number | undefined>;

function current(): Address {
  const [path = "", query] = location.hash.slice(1).split("?");
  const [, view = "", name = ""] = path.split("/");
  return {
    view,
    name: name.replace(/%3A/gi, ":").replace(/[^\w.:-]/g, ""),
    params: Object.fromEntries(new URLSearchParams(query)),
  };
}

export function queryText(params: Changes): string {
  const given = Object.entries(params).flatMap(([name, value]) =>
    value === undefined || value === "" ? [] : [[name, String(value)]],
  );
  return given.length === 0 ? "" : `?${new URLSearchParams(given)}`;
}

export const href = (view: string, name = "", params: Changes = {}): string =>
  `#/${view}${name && `/${name}`}${queryText(params)}`;

/** Changes parameters without adding to the history, as a slider would by the hundred. */
export function amend(changes: Changes): void {
  const { view, name, params } = current();
  history.replaceState(null, "", href(view, name, { ...params, ...changes }));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** Kept for this tab alone. */
export const session = {
  get token(): string | null {
    return sessionStorage.getItem("token");
  },
  set token(token: string | null) {
    sessionStorage.removeItem("renewal");
    sessionStorage.setItem("id", String(Math.random()));
    if (token === null) sessionStorage.removeItem("token");
    else sessionStorage.setItem("token", token);
    amend({ token: undefined });
  },
  /** It changes at each sign-in and sign-out, and not when the token is renewed. */
  get id(): string | null {
    return sessionStorage.getItem("id");
  },
  renew(token: string): void {
    sessionStorage.setItem("token", token);
  },
};

export function useAddress(): Address {
  const read = (): Address => {
    const { token } = current().params;
    if (token) session.token = token;
    return current();
  };
  const [address, setAddress] = useState(read);
  useEffect(() => {
    const update = (): void => setAddress(read());
    addEventListener("hashchange", update);
    return () => removeEventListener("hashchange", update);
  }, []);
  return address;
}
