// Reads and writes many IPv4 datagrams in one system call, which Node cannot.
#define _GNU_SOURCE
#include "system.h"

#ifdef __linux__
#include <errno.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

// One datagram, as JavaScript sees it. The address and the port are in network order.
typedef struct {
  uint8_t ip[4], port[2], length[2], bytes[1272];
} slot;

enum { MOST_SLOTS = 64 };

typedef struct {
  int socket;
  unsigned count;
  slot *slots;
  struct sockaddr_in peers[MOST_SLOTS];
  struct iovec parts[MOST_SLOTS];
  struct mmsghdr headers[MOST_SLOTS];
} transfer;

static struct sockaddr_in address_of(const slot *at) {
  struct sockaddr_in address = {.sin_family = AF_INET};
  memcpy(&address.sin_addr, at->ip, sizeof at->ip);
  memcpy(&address.sin_port, at->port, sizeof at->port);
  return address;
}

// Takes the arguments (slots, count, socket), and points a header at each slot. Throws if it returns false.
static bool prepare(napi_env env, napi_callback_info info, transfer *t) {
  size_t argument_count = 3, length;
  napi_value arguments[3];
  napi_typedarray_type type;
  void *data;
  if (napi_get_cb_info(env, info, &argument_count, arguments, NULL, NULL) != napi_ok ||
      napi_get_typedarray_info(env, arguments[0], &type, &length, &data, NULL, NULL) != napi_ok ||
      type != napi_uint8_array || napi_get_value_uint32(env, arguments[1], &t->count) != napi_ok ||
      napi_get_value_int32(env, arguments[2], &t->socket) != napi_ok || t->count == 0 || t->count > MOST_SLOTS ||
      t->count * sizeof(slot) > length) {
    napi_throw_type_error(env, NULL, "This takes a buffer of slots, how many of them to use, and a socket.");
    return false;
  }
  t->slots = data;
  for (unsigned i = 0; i < t->count; i++) {
    t->parts[i] = (struct iovec){t->slots[i].bytes, sizeof t->slots[i].bytes};
    t->headers[i] = (struct mmsghdr){
        .msg_hdr = {
            .msg_name = &t->peers[i], .msg_namelen = sizeof t->peers[i], .msg_iov = &t->parts[i], .msg_iovlen = 1}};
  }
  return true;
}

static napi_value number(napi_env env, int value) {
  napi_value result;
  return napi_create_int32(env, value, &result) == napi_ok ? result : NULL;
}

// A socket bound to the address in the first slot, or -1.
static napi_value open_socket(napi_env env, napi_callback_info info) {
  transfer t;
  if (!prepare(env, info, &t)) return NULL;
  struct sockaddr_in address = address_of(t.slots);
  int opened = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (opened < 0 || bind(opened, (struct sockaddr *)&address, sizeof address) == 0) return number(env, opened);
  close(opened);
  return number(env, -1);
}

// How many slots were filled. A datagram that is too long for one is cut short.
static napi_value receive_datagrams(napi_env env, napi_callback_info info) {
  transfer t;
  if (!prepare(env, info, &t)) return NULL;
  int received = recvmmsg(t.socket, t.headers, t.count, MSG_DONTWAIT, NULL);
  for (int i = 0; i < received; i++) {
    memcpy(t.slots[i].ip, &t.peers[i].sin_addr, sizeof t.slots[i].ip);
    memcpy(t.slots[i].port, &t.peers[i].sin_port, sizeof t.slots[i].port);
    t.slots[i].length[0] = (uint8_t)(t.headers[i].msg_len >> 8);
    t.slots[i].length[1] = (uint8_t)t.headers[i].msg_len;
  }
  return number(env, received < 0 ? 0 : received);
}

// How many slots are done with: all, unless the socket's buffer is full. A datagram that is refused counts as lost.
static napi_value send_datagrams(napi_env env, napi_callback_info info) {
  transfer t;
  if (!prepare(env, info, &t)) return NULL;
  for (unsigned i = 0; i < t.count; i++) {
    size_t length = (size_t)t.slots[i].length[0] << 8 | t.slots[i].length[1];
    if (length < t.parts[i].iov_len) t.parts[i].iov_len = length;
    t.peers[i] = address_of(&t.slots[i]);
  }
  unsigned done = 0;
  while (done < t.count) {
    int sent = sendmmsg(t.socket, t.headers + done, t.count - done, MSG_DONTWAIT);
    if (sent < 0 && errno == EAGAIN) break;
    done += sent > 0 ? (unsigned)sent : 1;
  }
  return number(env, (int)done);
}

const napi_property_descriptor DATAGRAM_CALLS[] = {
    {.utf8name = "openSocket", .method = open_socket},
    {.utf8name = "receiveDatagrams", .method = receive_datagrams},
    {.utf8name = "sendDatagrams", .method = send_datagrams},
};
#endif
