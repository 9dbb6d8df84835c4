/** Gossip and feature discovery. Neither needs a user. */
import { randomUUID } from "node:crypto";
import { featuresPb, gossipPb, PersistentSubscriptionsService, StreamsService, sharedPb } from "./protocol.ts";

const { ClusterInfo, EndPoint, MemberInfo } = gossipPb;

/** A deposed leader still tells the cluster as it was. */
export function gossip(node, _call, done) {
  const leader = node.deposed ? node : node.cluster.leader;
  const members = node.cluster.nodes.map((member) =>
    new MemberInfo()
      .setInstanceId(new sharedPb.UUID().setString(randomUUID()))
      .setState(member === leader ? MemberInfo.VNodeState.LEADER : MemberInfo.VNodeState.FOLLOWER)
      .setIsAlive(member.server !== null && (node.deposed || !member.deposed))
      .setHttpEndPoint(new EndPoint().setAddress(member.host).setPort(member.port)),
  );
  done(null, new ClusterInfo().setMembersList(members));
}

export function supportedMethods(_node, _call, done) {
  const methods = [
    [StreamsService.append, []],
    [StreamsService.batchAppend, ["deadline_duration"]],
    [StreamsService.read, ["position", "events"]],
    [PersistentSubscriptionsService.create, ["stream", "all"]],
    [PersistentSubscriptionsService.read, ["stream", "all"]],
  ].map(([{ path }, features]) => {
    const [, service, method] = path.toLowerCase().split("/");
    return new featuresPb.SupportedMethod().setServiceName(service).setMethodName(method).setFeaturesList(features);
  });
  done(null, new featuresPb.SupportedMethods().setMethodsList(methods).setEventStoreServerVersion("25.1.0"));
}
