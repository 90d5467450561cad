#include "layout.h"

IS(ENGINE_EWOULDBLOCK, 7);
IS(ENGINE_E2BIG, 8);
IS(ENGINE_WANT_MORE, 9);
IS(ENGINE_DISCONNECT, 10);
IS(ENGINE_EACCESS, 11);
IS(ENGINE_NOT_MY_VBUCKET, 12);
IS(ENGINE_TMPFAIL, 13);
IS(ENGINE_FAILED, 255);

IS(OPERATION_ADD, 1);
IS(OPERATION_SET, 2);
IS(OPERATION_REPLACE, 3);
IS(OPERATION_APPEND, 4);
IS(OPERATION_PREPEND, 5);
IS(OPERATION_CAS, 6);

IS(ENGINE_FEATURE_CAS, 0);
IS(ENGINE_FEATURE_PERSISTENT_STORAGE, 1);
IS(ENGINE_FEATURE_SECONDARY_ENGINE, 2);
IS(ENGINE_FEATURE_ACCESS_CONTROL, 3);
IS(ENGINE_FEATURE_MULTI_TENANCY, 4);
IS(ENGINE_FEATURE_LRU, 5);
IS(ENGINE_FEATURE_VBUCKET, 6);

IS(ON_CONNECT, 0);
IS(ON_DISCONNECT, 1);
IS(ON_AUTH, 2);
IS(ON_SWITCH_CONN, 3);
IS(ON_LOG_LEVEL, 4);

IS(EXTENSION_LOG_DETAIL, 0);
IS(EXTENSION_LOG_DEBUG, 1);
IS(EXTENSION_LOG_INFO, 2);
IS(EXTENSION_LOG_WARNING, 3);
IS(EXTENSION_LOGGER, 1);

IS(DT_SIZE, 0);
IS(DT_FLOAT, 1);
IS(DT_BOOL, 2);
IS(DT_STRING, 3);
IS(DT_CONFIGFILE, 4);

SIZE(ENGINE_HANDLE_V1, 168);
AT(ENGINE_HANDLE_V1, interface, 0);
AT(ENGINE_HANDLE_V1, get_info, 8);
AT(ENGINE_HANDLE_V1, initialize, 16);
AT(ENGINE_HANDLE_V1, destroy, 24);
AT(ENGINE_HANDLE_V1, allocate, 32);
AT(ENGINE_HANDLE_V1, remove, 40);
AT(ENGINE_HANDLE_V1, release, 48);
AT(ENGINE_HANDLE_V1, get, 56);
AT(ENGINE_HANDLE_V1, store, 64);
AT(ENGINE_HANDLE_V1, arithmetic, 72);
AT(ENGINE_HANDLE_V1, flush, 80);
AT(ENGINE_HANDLE_V1, get_stats, 88);
AT(ENGINE_HANDLE_V1, reset_stats, 96);
AT(ENGINE_HANDLE_V1, get_stats_struct, 104);
AT(ENGINE_HANDLE_V1, aggregate_stats, 112);
AT(ENGINE_HANDLE_V1, unknown_command, 120);
AT(ENGINE_HANDLE_V1, tap_notify, 128);
AT(ENGINE_HANDLE_V1, get_tap_iterator, 136);
AT(ENGINE_HANDLE_V1, item_set_cas, 144);
AT(ENGINE_HANDLE_V1, get_item_info, 152);
AT(ENGINE_HANDLE_V1, errinfo, 160);

SIZE(item_info, 56);
AT(item_info, cas, 0);
AT(item_info, exptime, 8);
AT(item_info, nbytes, 12);
AT(item_info, flags, 16);
AT(item_info, clsid, 20);
AT(item_info, nkey, 22);
AT(item_info, nvalue, 24);
AT(item_info, key, 32);
AT(item_info, value, 40);

SIZE(engine_info, 32);
AT(engine_info, description, 0);
AT(engine_info, num_features, 8);
AT(engine_info, features, 16);

SIZE(feature_info, 16);
AT(feature_info, feature, 0);
AT(feature_info, description, 8);

SIZE(struct config_item, 32);
AT(struct config_item, key, 0);
AT(struct config_item, datatype, 8);
AT(struct config_item, value, 16);
AT(struct config_item, found, 24);

SIZE(protocol_binary_request_header, 24);
AT(protocol_binary_request_header, request.vbucket, 6);
AT(protocol_binary_request_header, request.bodylen, 8);
AT(protocol_binary_request_header, request.opaque, 12);
AT(protocol_binary_request_header, request.cas, 16);

SIZE(SERVER_HANDLE_V1, 64);
AT(SERVER_HANDLE_V1, interface, 0);
AT(SERVER_HANDLE_V1, core, 8);
AT(SERVER_HANDLE_V1, stat, 16);
AT(SERVER_HANDLE_V1, extension, 24);
AT(SERVER_HANDLE_V1, callback, 32);
AT(SERVER_HANDLE_V1, engine, 40);
AT(SERVER_HANDLE_V1, log, 48);
AT(SERVER_HANDLE_V1, cookie, 56);

AT(SERVER_CORE_API, get_current_time, 0);
AT(SERVER_CORE_API, realtime, 8);
AT(SERVER_CORE_API, abstime, 16);
AT(SERVER_CORE_API, server_version, 24);
AT(SERVER_CORE_API, hash, 32);
AT(SERVER_CORE_API, parse_config, 40);
AT(SERVER_CORE_API, shutdown, 48);

SIZE(SERVER_STAT_API, 24);
AT(SERVER_STAT_API, new_stats, 0);
AT(SERVER_STAT_API, release_stats, 8);
AT(SERVER_STAT_API, evicting, 16);

SIZE(SERVER_EXTENSION_API, 24);
AT(SERVER_EXTENSION_API, register_extension, 0);
AT(SERVER_EXTENSION_API, unregister_extension, 8);
AT(SERVER_EXTENSION_API, get_extension, 16);

SIZE(SERVER_CALLBACK_API, 16);
AT(SERVER_CALLBACK_API, register_callback, 0);
AT(SERVER_CALLBACK_API, perform_callbacks, 8);

SIZE(SERVER_LOG_API, 24);
AT(SERVER_LOG_API, get_logger, 0);
AT(SERVER_LOG_API, get_level, 8);
AT(SERVER_LOG_API, set_level, 16);

SIZE(EXTENSION_LOGGER_DESCRIPTOR, 16);
AT(EXTENSION_LOGGER_DESCRIPTOR, get_name, 0);
AT(EXTENSION_LOGGER_DESCRIPTOR, log, 8);

AT(SERVER_COOKIE_API, get_socket_fd, 0);
AT(SERVER_COOKIE_API, get_auth_data, 8);
AT(SERVER_COOKIE_API, store_engine_specific, 16);
AT(SERVER_COOKIE_API, get_engine_specific, 24);
AT(SERVER_COOKIE_API, notify_io_complete, 32);
AT(SERVER_COOKIE_API, set_tap_nack_mode, 40);

#ifdef LARDER_CLASSIC_1_6_BETA
SIZE(SERVER_CORE_API, 64);
AT(SERVER_CORE_API, get_config, 56);
SIZE(SERVER_COOKIE_API, 64);
AT(SERVER_COOKIE_API, reserve, 48);
AT(SERVER_COOKIE_API, release, 56);
#else
SIZE(SERVER_CORE_API, 56);
SIZE(SERVER_COOKIE_API, 48);
#endif
