import { AsyncLocalStorage } from "node:async_hooks";
import { badInput } from "../../../schemas/errors.ts";
import type { GuardContext } from "./claim.ts";

const storage = new AsyncLocalStorage<GuardContext>();

/** The context of the guarded call that this code runs in, however deep. Outside one, it throws. */
export function currentAuthority(): GuardContext {
  const context = storage.getStore();
  if (context === undefined) throw badInput("currentAuthority() was called outside a guarded call.");
  return context;
}

export function withAuthority<R>(context: GuardContext, work: () => R): R {
  return storage.run(context, work);
}
