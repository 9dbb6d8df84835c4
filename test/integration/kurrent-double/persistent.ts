/** Persistent subscriptions. Only the leader runs them, and only $ops and $admins may create one. */
import { eventResponse, failures, idOf, nameIn, persistentPb } from "./protocol.ts";

const { CreateResp, ReadResp } = persistentPb;

/** Gives each member events until its buffer is full. A deposed leader's members get none. */
function deal({ streams }, name, group) {
  const events = streams.get(name) ?? [];
  for (const { node, held, room, call } of group.members) {
    while (!node.deposed && held.size < room && (group.returned.length > 0 || group.next < events.length)) {
      const revision = group.returned.shift() ?? group.next++;
      held.set(idOf(events[revision].getId()), revision);
      call.write(eventResponse(persistentPb, name, revision, events[revision]));
    }
  }
}

export function createGroup(node, call, done) {
  const { cluster } = node;
  const options = call.request.getOptions();
  const name = nameIn(options);
  const failure = node.denial(call, "operate", name) ?? node.redirection(call, true);
  if (failure) return done(failure);
  if (cluster.groups.has(name)) return done(failures.groupExists(name, options.getGroupName()));
  const group = { next: 0, returned: [], members: new Set() };
  cluster.groups.set(name, group);
  cluster.committed.on(name, () => deal(cluster, name, group));
  done(null, new CreateResp());
}

/** What a member holds when it goes is dealt again. */
export function joinGroup(node, call) {
  const { cluster } = node;
  call.on("error", () => {});
  call.once("data", (request) => {
    const options = request.getOptions();
    const name = nameIn(options);
    if (cluster.swallows("subscribe", name)) return;
    const failure = node.denial(call, "read", name) ?? node.redirection(call, true);
    if (failure) return call.emit("error", failure);
    const group = cluster.groups.get(name);
    if (!group) return call.emit("error", failures.noGroup(name, options.getGroupName()));
    call.write(
      new ReadResp().setSubscriptionConfirmation(new ReadResp.SubscriptionConfirmation().setSubscriptionId(name)),
    );
    if (cluster.swallows("deliver", name)) return;
    const member = { node, call, held: new Map(), room: options.getBufferSize() };
    group.members.add(member);
    call.on("data", (next) => {
      for (const id of next.getAck()?.getIdsList() ?? []) member.held.delete(idOf(id));
      deal(cluster, name, group);
    });
    call.on("cancelled", () => {
      group.members.delete(member);
      group.returned.push(...member.held.values());
      deal(cluster, name, group);
    });
    deal(cluster, name, group);
  });
}
